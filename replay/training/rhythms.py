"""Rhythms that the recordings are short of, painted into them: standstill, fast runs and beats of other shapes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np
from numpy.random import Generator
from scipy.signal.windows import tukey

from qtvlive.spans import Span, inside
from replay.training.arrests import compressions, spikes_at
from replay.training.cases import Case, noise_of
from replay.validation.signals import Array

BEAT_REACH_S, P_REACH_S = (-0.14, 0.42), (-0.3, -0.07)
KINDS = {
    "still": 0.07,
    "p_waves": 0.08,
    "escape": 0.07,
    "slow": 0.09,
    "paced": 0.08,
    "own": 0.13,
    "pvc": 0.15,
    "widened": 0.1,
    "smooth": 0.11,
    "flutter": 0.12,
}
CYCLES_S = {
    "escape": (1.2, 3.0),
    "slow": (0.65, 1.4),
    "paced": (0.46, 1.0),
    "own": (0.29, 0.56),
    "smooth": (0.23, 0.5),
    "flutter": (0.18, 0.29),
}
FASTEST_CONDUCTED_S = 0.25  # an adult's AV node does not pass 240 bpm, so a faster rhythm of any shape is flutter


def with_new_rhythm(case: Case, donor: Case, random: Generator) -> Case:
    """Some beats give way to standstill, to P waves alone, to a slow or a paced rhythm, or to a fast run."""
    assert case.beats_s is not None
    times, rr = case.beats_s, np.diff(case.beats_s, append=np.inf)
    within = np.flatnonzero((times > 15) & (times < case.length_s - 25) & (rr > 0.55))
    if len(within) < 10:
        return case
    first, kind = random.choice(within), random.choice(list(KINDS), p=list(KINDS.values()))
    last = min(first + random.integers(2, 40 if kind in ("slow", "paced") else random.choice([6, 16])), len(times) - 1)
    start_s, end_s = times[first] + BEAT_REACH_S[1], times[last] - 0.25
    if end_s > case.length_s - 2 or inside(np.arange(start_s - 4, end_s + 4), case.ventricular + case.doubtful).any():
        return case
    cycle_s = random.uniform(*CYCLES_S.get(kind, (0.3, 0.6)))
    own = "S" if cycle_s < 0.8 * rr[first - 1] and case.symbols[first] in "NLR" else "Q"
    symbol = own if kind == "own" else {"escape": "?", "paced": "f"}.get(kind, "V")
    if kind == "own" and case.symbols[first] in "VEF/":
        return case
    new_s = np.arange(start_s + random.uniform(0, 0.3) * cycle_s, end_s - 0.3, cycle_s)
    new_s = new_s[: 0 if kind in ("still", "p_waves") else None]
    new_s += random.normal(0, random.choice([0.003, 0.015]), len(new_s))
    if kind == "p_waves":
        wave, starts_s = _cut(case, times[first], P_REACH_S, case.fs), times[first + 1 : last] + P_REACH_S[0]
        if random.random() < 0.5:  # or a plain bell curve, at the atria's own rate
            bell = np.exp(-0.5 * ((np.arange(len(wave)) / case.fs - 0.11) / random.uniform(0.018, 0.035)) ** 2)
            wave = np.outer(bell, case.qrs_height() * random.uniform(-0.1, 0.2, wave.shape[1]))
            starts_s = np.arange(start_s + random.uniform(0, 0.6), end_s - 0.3, random.uniform(0.55, 1.1))
    else:
        wave, starts_s = _new_beat(kind, case, first, donor, cycle_s, random), new_s + BEAT_REACH_S[0]
    if kind in ("slow", "paced", "pvc", "smooth") and random.random() < 0.2:  # as where the patient's own QRS is tiny
        wave = wave * random.uniform(2, 7)
    waves = [wave]
    if kind in ("pvc", "widened") and random.random() < 0.3:  # bidirectional, or fused with the patient's own beats
        own_wave = _cut(case, times[first], BEAT_REACH_S, case.fs)
        waves.append(
            own_wave + random.uniform(0.3, 1) * (_new_beat("pvc", case, first, donor, cycle_s, random) - own_wave)
        )
    if kind == "paced" and random.random() < 0.6:  # a fusion beat may be far smaller than either of its parts
        fused = random.uniform(0.15, 0.4) * (wave - random.random() * _cut(case, times[first], BEAT_REACH_S, case.fs))
        waves += [wave] * random.integers(4) + [fused]
    _paint(case, (start_s, end_s), waves, starts_s, random)
    if kind == "paced" or (kind in ("still", "p_waves") and random.random() < 0.5):
        spikes_s = (
            new_s - random.uniform(0.04, 0.12) if len(new_s) else np.arange(start_s, end_s, random.uniform(0.6, 1.2))
        )
        add_spikes(case, spikes_s, random)
    spans = [(new_s[0] - 0.2, new_s[-1] + 0.3)] if len(new_s) >= 3 and kind not in ("escape", "slow", "paced") else []
    return replace(
        case,
        beats_s=np.concatenate([times[: first + 1], new_s, times[last:]]),
        symbols=np.concatenate([case.symbols[: first + 1], [symbol] * len(new_s), case.symbols[last:]]),
        ventricular=case.ventricular + spans * (symbol == "V"),
        doubtful=case.doubtful + spans * (symbol == "?"),
    )


def with_borrowed_run(case: Case, donor: Case, random: Generator) -> Case:
    """Some seconds of another patient's VT or VF, whose beats are not labelled."""
    assert case.beats_s is not None
    (first_s, last_s), start_s = (
        random.choice(donor.ventricular),
        random.choice(case.beats_s) + random.uniform(0.25, 0.45),
    )
    speed = random.uniform(0.9, 1.25)
    length_s = min(10 ** random.uniform(0.3, 1.1), (last_s - first_s) / speed)
    from_s, end_s = random.uniform(first_s, max(last_s - length_s * speed, first_s)), start_s + length_s
    is_taken = inside(np.arange(start_s - 4, end_s + 4), case.ventricular + case.doubtful).any()
    if is_taken or length_s < 2 or not 10 < start_s < case.length_s - length_s - 2:
        return case
    leads = random.permutation(2)[: case.samples.shape[1]] % donor.samples.shape[1]
    wave = _cut(donor, from_s, (0, length_s), case.fs, speed, taper=0.2 / length_s)[:, leads]
    wave *= case.qrs_height() / (np.ptp(wave, axis=0) + 0.05) * np.exp(random.normal(0.2, 0.4, len(leads)))
    span = (start_s, end_s)
    _paint(case, (start_s, end_s + random.uniform(0.2, 0.8)), [wave], np.array([start_s]), random)
    return replace(
        case,
        ventricular=[*case.ventricular, span],
        fibrillation=case.fibrillation + [span] * bool(inside(np.array([from_s + 0.5]), donor.fibrillation)[0]),
        doubtful=[*case.doubtful, (start_s, end_s + 0.8)],
    )


def add_spikes(case: Case, times_s: Array, random: Generator) -> None:
    size = case.qrs_height() * 10 ** random.uniform(-0.8, 0.9)
    case.samples[:] += size * spikes_at(times_s, case.samples.shape, case.fs, random)


def with_compressions(case: Case, random: Generator) -> Case:
    """Over VF, or else over a standstill that takes the place of the rhythm."""
    start_s = random.uniform(10, case.length_s - 15)
    end_s = min(start_s + random.uniform(8, 40), case.length_s - 1)
    seconds, height = np.arange(start_s - 3, end_s + 1), case.qrs_height()
    if in_vf := inside(seconds, case.fibrillation).all():
        height = np.nanstd(case.samples[round(start_s * case.fs) : round(end_s * case.fs)], axis=0) * random.uniform(
            2, 6
        )
    elif inside(seconds, case.ventricular + case.doubtful).any():
        return case
    else:
        _paint(case, (start_s - random.uniform(0, 3), end_s), [], np.array([]), random)
        height = height * 10 ** random.uniform(-0.5, 0.7)
    part = case.samples[round(start_s * case.fs) : round(end_s * case.fs)]
    part += height * compressions(part.shape, case.fs, random) * tukey(len(part), 0.5 * case.fs / len(part))[:, None]
    doubtful = [] if in_vf else [(start_s - 3, end_s + 0.5)]
    return replace(case, compressions=[(start_s, end_s)], doubtful=case.doubtful + doubtful)


def with_pvcs(case: Case, donor: Case, random: Generator) -> Case:
    """Single ones, each in the place of a beat. Some are much like the patient's own, or in one lead just like it."""
    assert case.beats_s is not None
    times, symbols = case.beats_s.copy(), case.symbols.copy()
    rr, usual = np.diff(times, prepend=np.nan), np.isin(symbols, list("NLR"))
    fit = usual & np.roll(usual, 1) & (rr > 0.55) & (rr < 1.5) & (times > 2) & (times < case.length_s - 2)
    fit &= ~inside(times, case.ventricular + case.doubtful, 2, 2) & (
        np.arange(len(times)) % random.integers(2, 12) == 0
    )
    if not fit.any():
        return case
    first, coupling = np.flatnonzero(fit)[0], random.uniform(0.55, 0.9)
    kind = random.choice(["pvc", "widened", "narrow"], p=[0.68, 0.17, 0.15])
    wave, symbols[fit] = _new_beat(kind, case, first, donor, 0.5, random), "Q" if kind == "narrow" else "V"
    own_share = random.choice([0, 0, random.uniform(0.3, 0.7)]) * np.ones(case.samples.shape[1])
    own_share[0] = random.uniform(0.6, 0.9) if len(own_share) > 1 and random.random() < 0.25 else own_share[0]
    wave += random.permutation(own_share) * (_cut(case, times[first], BEAT_REACH_S, case.fs) - wave)
    wave *= random.uniform(2, 6) if random.random() < 0.2 else 1  # as where the patient's own QRS is tiny
    for number in np.flatnonzero(fit):
        start_s = max(times[number] - 0.25, times[number - 1] + 0.38)
        part = case.samples[round(start_s * case.fs) : round((times[number] + 0.36) * case.fs)]
        part[:] = np.linspace(part[0], part[-1], len(part)) + random.normal(0, 0.005, part.shape)
        times[number] = times[number - 1] + max(rr[number] * random.normal(coupling, 0.02), 0.33)
        start = round((times[number] + BEAT_REACH_S[0]) * case.fs)
        case.samples[start : start + len(wave)] += wave * random.normal(1, 0.07)
    return replace(case, beats_s=times, symbols=symbols)


def with_pacs(case: Case, random: Generator) -> Case:
    """Some beats come early, with all that follows them. Their P wave is another, and may lie on the last T wave."""
    assert case.beats_s is not None
    times, symbols, samples = case.beats_s.copy(), case.symbols.copy(), np.nan_to_num(case.samples)
    rr, usual = np.diff(times, prepend=np.nan), np.isin(symbols, list("NLR"))
    fit = (
        usual
        & np.roll(usual, 1)
        & np.roll(usual, -1)
        & (rr > 0.6)
        & (rr < 1.5)
        & (times > 2)
        & (times < case.length_s - 2)
    )
    fit &= (abs(np.diff(rr, append=np.nan)) < 0.1 * rr) & (random.random(len(times)) < random.uniform(0.05, 0.3))
    coupling, p_gain = random.uniform(0.5, 0.85), random.uniform(-1, 1.3, samples.shape[1])
    p_samples, aberrancy = round(0.2 * case.fs), random.choice([0, 0.05, 0.15])
    turn = np.eye(samples.shape[1]) + random.normal(0, aberrancy, (samples.shape[1],) * 2)
    for number in np.flatnonzero(fit)[::-1]:
        at = round((times[number] + P_REACH_S[0] + 0.03) * case.fs)
        early = round((rr[number] - max(rr[number] * random.normal(coupling, 0.04), 0.36)) * case.fs)
        later = round(rr[number] * random.uniform(0, 0.2) * case.fs)  # the sinus node takes a while to recover
        beat = samples[at : at + round(0.9 * rr[number] * case.fs)].copy()
        beat = (beat - np.linspace(beat[0], beat[-1], len(beat))) * tukey(len(beat), 0.1)[:, None]
        samples[at : at + len(beat)] -= beat
        beat[:p_samples] *= 1 + (p_gain - 1) * tukey(p_samples, 0.3)[:, None]
        dropped = np.arange(at + len(beat) - max(early - later, 0), at + len(beat))
        samples[at + len(beat) :] += samples[at + len(beat) - len(dropped)] - samples[at + len(beat)]
        samples = np.delete(samples, dropped, axis=0)
        samples[at - early : at - early + len(beat)] += beat @ turn
        times[number], symbols[number] = times[number] - early / case.fs, "A"
        times[number + 1 :] -= len(dropped) / case.fs
    return replace(case, samples=samples, beats_s=times, symbols=symbols)


def with_bundle_branch_block(case: Case, donor: Case, random: Generator) -> Case:
    """For a while, or now and then, a beat is conducted with a wide QRS. Its P wave and its timing stay."""
    assert case.beats_s is not None
    assert donor.beats_s is not None
    times, start_s = case.beats_s.copy(), random.uniform(15, max(case.length_s - 20, 15))
    chosen = (
        (case.symbols == "N") & (times > start_s) & (times < min(start_s + random.uniform(3, 60), case.length_s - 2))
    )
    chosen &= random.random(len(times)) < random.choice([0.4, 1, 1])
    if chosen.sum() < 2:
        return case
    room_s, leads = np.diff(times, append=np.inf), case.samples.shape[1]
    reach_s, lenders_s = (
        (-0.065, np.clip(np.median(room_s[chosen]) - 0.24, 0.2, 0.45)),
        donor.beats_s[np.isin(donor.symbols, list("LRV"))],
    )
    slower = random.uniform(0.5, 0.75)
    if len(lenders_s) and random.random() < 0.6:
        wave = _cut(donor, random.choice(lenders_s), (-0.085, 0.38), case.fs)[
            :, random.integers(donor.samples.shape[1], size=leads)
        ]
        wave *= (
            random.choice([-1, 1], leads)
            * case.qrs_height()
            / (np.ptp(wave, axis=0) + 1e-6)
            * np.exp(random.normal(0, 0.4, leads))
        )
    else:
        wave = _cut(case, times[chosen][0], (-0.085, 0.38), case.fs, slower) @ (
            np.eye(leads) + random.normal(0, 0.6, (leads, leads))
        )
    count = round((reach_s[1] - reach_s[0]) * case.fs)
    qrs = 0.17 * case.fs
    pace = np.interp(np.arange(count), [0, qrs, count], [0, qrs, len(wave) - 1])  # so that its T wave fits in
    wave = wave[pace.astype(int)] + (pace % 1)[:, None] * np.diff(wave, axis=0, append=0)[pace.astype(int)]
    for start in np.rint((times[chosen] + reach_s[0]) * case.fs).astype(int):
        part = case.samples[start : start + count]
        part[:] = (
            np.linspace(part[0], part[-1], count) + wave * random.normal(1, 0.05) + random.normal(0, 0.005, part.shape)
        )
    return replace(case, beats_s=times + 0.02 * chosen, symbols=np.where(chosen, "L", case.symbols))


def followed_by_another(case: Case, donor: Case, random: Generator) -> Case:
    """The QRS changes for good, as after a shock or a moved electrode, perhaps with a standstill between."""
    assert donor.beats_s is not None
    count, leads = case.samples.shape
    cut_s, speed = random.uniform(0.3, 0.7) * case.length_s, random.uniform(0.6, 1.1)
    resume_s, from_s = (
        cut_s + random.choice([0.3, random.uniform(2, 8)]),
        random.uniform(0, max(donor.length_s - 250, 0)),
    )
    cut, resume = round(cut_s * case.fs), round(resume_s * case.fs)
    if resume >= count or inside(np.arange(from_s, from_s + 200), donor.ventricular + donor.doubtful).any():
        return case
    other = _sampled(donor, from_s + speed * np.arange(count - resume) / case.fs)[
        :, random.permutation(2)[:leads] % donor.samples.shape[1]
    ]
    other *= case.qrs_height() / (np.ptp(other[: round(3 * case.fs)], axis=0) + 0.05) * np.exp(random.normal(-0.3, 0.6))
    case.samples[cut:] = case.samples[cut] + random.normal(0, 0.005, (count - cut, leads))
    case.samples[resume:] += (other - np.median(other, axis=0)) * np.minimum(np.arange(len(other)) / 50, 1)[:, None]
    times_s = np.array([]) if case.beats_s is None else case.beats_s
    kept, new_s = times_s < cut_s, resume_s + (donor.beats_s - from_s) / speed

    def until_cut(spans: list[Span]) -> list[Span]:
        return [(start, min(end, cut_s)) for start, end in spans if start < cut_s]

    return replace(
        case,
        beats_s=np.concatenate([times_s[kept], new_s[new_s > resume_s]]),
        symbols=np.concatenate([case.symbols[: len(kept)][kept], ["?"] * (new_s > resume_s).sum()]).astype("U1"),
        ventricular=until_cut(case.ventricular),
        fibrillation=until_cut(case.fibrillation),
        doubtful=until_cut(case.doubtful),
        hidden=[(cut_s - 0.3, resume_s + 0.3)],
        labelled_from_s=cut_s if case.beats_s is None else 0.0,
    )


def _new_beat(kind: str, case: Case, model: int, donor: Case, cycle_s: float, random: Generator) -> Array:
    assert case.beats_s is not None
    height, leads = case.qrs_height(), case.samples.shape[1]
    if kind == "own":
        return _cut(case, case.beats_s[model], BEAT_REACH_S, case.fs)
    if kind == "narrow":  # from the conduction system, or aberrant; it must not pass for a pacing spike
        assert donor.beats_s is not None
        wave = _cut(donor, random.choice(donor.beats_s[donor.symbols == "N"]), BEAT_REACH_S, case.fs)
        wave = wave[:, random.integers(wave.shape[1], size=leads)] * random.choice([-1, 1], leads)
        return np.asarray(wave * height / (np.ptp(wave, axis=0) + 0.05) * random.uniform(1, 4, leads))
    if kind == "flutter":
        shapes = ["pvc", "pvc", "widened", "smooth"] + ["own"] * (cycle_s < FASTEST_CONDUCTED_S)
        return _hastened(_new_beat(random.choice(shapes), case, model, donor, cycle_s, random), case.fs, random)
    kind = random.choice(["pvc", "widened", "smooth"], p=[0.55, 0.25, 0.2]) if kind in ("slow", "paced") else kind
    source = case if random.random() < 0.5 else donor
    assert source.beats_s is not None
    pvcs_s = source.beats_s[(source.symbols == "V") & (source.beats_s > 1) & (source.beats_s < source.length_s - 1)]
    if kind != "widened" and (kind == "smooth" or not len(pvcs_s)):
        return _smooth_beat(case, cycle_s, random)
    if kind == "widened":  # the patient's own beat, slower and from another side
        wave = _cut(case, case.beats_s[model], BEAT_REACH_S, case.fs, random.uniform(0.5, 0.75))
        return wave @ (np.eye(leads) + random.normal(0, 0.5, (leads, leads)))
    wave = _cut(source, random.choice(pvcs_s), BEAT_REACH_S, case.fs)
    if source is donor:
        wave = wave[:, random.integers(wave.shape[1], size=leads)] * random.choice([-1, 1], leads)
        wave *= height / np.ptp(wave, axis=0) * np.exp(random.normal(0, 0.4, leads))
    return wave


def _hastened(wave: Array, fs: float, random: Generator) -> Array:
    """A beat that is over sooner, with its QRS in the same place."""
    time_s = BEAT_REACH_S[0] + np.arange(len(wave)) / fs
    pace = np.where(time_s < 0.04, random.uniform(1, 1.3), random.uniform(1.1, 2.0))
    from_s = np.cumsum(pace) / fs
    from_s -= np.interp(0.0, time_s, from_s)
    return np.column_stack([np.interp(from_s, time_s, lead) for lead in wave.T])


def _smooth_beat(case: Case, cycle_s: float, random: Generator) -> Array:
    """A very wide QRS and an opposite T wave, which run together into something near a sine."""
    time_s, leads = np.arange(*BEAT_REACH_S, 1 / case.fs)[:, None], case.samples.shape[1]
    width_s = random.uniform(0.022, 0.05) * np.where(time_s < 0, *np.exp(random.normal(0, 0.2, (2, leads))))
    qrs = np.exp(-0.5 * ((time_s - random.normal(0, 0.012, leads)) / width_s) ** 2)
    t_wave = np.exp(-0.5 * ((time_s - min(0.55 * cycle_s, 0.25)) / random.uniform(0.045, 0.065)) ** 2)
    size = case.qrs_height() * random.choice([-1, 1], leads) * np.exp(random.normal(-0.1, 0.45, leads))
    return np.asarray(size * (qrs - random.uniform(0.2, 0.9, leads) * t_wave))


def _sampled(case: Case, times_s: Array) -> Array:
    places = times_s * case.fs
    whole = places.astype(int).clip(0, len(case.samples) - 2)
    before, after = np.nan_to_num(case.samples[whole]), np.nan_to_num(case.samples[whole + 1])
    return np.asarray(before + (places - whole)[:, None] * (after - before))


def _cut(case: Case, time_s: float, reach_s: Span, fs: float, speed: float = 1.0, taper: float = 0.2) -> Array:
    wave = _sampled(case, time_s + speed * np.arange(*reach_s, 1 / fs))
    return np.asarray((wave - np.linspace(wave[0], wave[-1], len(wave))) * tukey(len(wave), taper)[:, None])


def _paint(case: Case, span: Span, waves: Sequence[Array], starts_s: Array, random: Generator) -> None:
    height, part = case.qrs_height(), case.samples[round(span[0] * case.fs) : round(span[1] * case.fs)]
    noise = noise_of(random.choice(["motion", "muscle"]), part.shape, case.fs, random)
    part[:] = np.linspace(part[0], part[-1], len(part)) + random.normal(0, 0.006, part.shape)
    part += random.uniform(0, 0.03) * height * noise * tukey(len(part), 0.2)[:, None]
    sway = random.choice([0.05, 0.25])
    for start, wave in zip(np.rint(starts_s * case.fs).astype(int), cycle(waves)):
        case.samples[start : start + len(wave)] += wave * random.normal(1, sway, wave.shape[1])
