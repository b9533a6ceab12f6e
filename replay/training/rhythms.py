"""Rhythms that the recordings are short of, painted into them: standstill, fast runs and beats of other shapes."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.signal.windows import tukey

from qtvlive.study.scoring.spans import Span, inside
from replay.training.cases import Case, noise_of
from replay.validation.signals import Array

BEAT_REACH_S, P_REACH_S = (-0.14, 0.42), (-0.3, -0.07)
KINDS = {"still": 0.1, "p_waves": 0.12, "escape": 0.1, "own": 0.13, "pvc": 0.2, "widened": 0.15, "smooth": 0.2}


def with_new_rhythm(case: Case, donor: Case, random: Generator) -> Case:
    """Some beats give way to standstill, to P waves alone, to slow escape beats, or to a fast run."""
    assert case.beats_s is not None
    times, rr = case.beats_s, np.diff(case.beats_s, append=np.inf)
    within = np.flatnonzero((times > 15) & (times < case.length_s - 25) & (rr > 0.55))
    if len(within) < 10:
        return case
    first = random.choice(within)
    last = min(first + random.integers(2, 16), len(times) - 1)
    start_s, end_s = times[first] + BEAT_REACH_S[1], times[last] - 0.25
    if end_s > case.length_s - 2 or inside(np.arange(start_s - 4, end_s + 4), case.ventricular + case.doubtful).any():
        return case
    kind = random.choice(list(KINDS), p=list(KINDS.values()))
    symbol = case.symbols[first] if kind == "own" else "?" if kind == "escape" else "V"
    cycle_s = random.uniform(*{"escape": (1.2, 3.0), "own": (0.33, 0.56), "smooth": (0.23, 0.5)}.get(kind, (0.3, 0.6)))
    new_s = np.arange(start_s + random.uniform(0, 0.3) * cycle_s, end_s - 0.3, cycle_s)
    new_s = new_s[: 0 if kind in ("still", "p_waves") else None]
    new_s += random.normal(0, random.choice([0.003, 0.015]), len(new_s))
    if kind == "p_waves":
        wave, starts_s = _cut(case, times[first], P_REACH_S, case.fs), times[first + 1 : last] + P_REACH_S[0]
    else:
        wave, starts_s = _new_beat(kind, case, first, donor, cycle_s, random), new_s + BEAT_REACH_S[0]
    _paint(case, (start_s, end_s), wave, starts_s, random)
    spans = [(new_s[0] - 0.2, new_s[-1] + 0.3)] if len(new_s) >= 3 and kind != "escape" else []
    return replace(
        case,
        beats_s=np.concatenate([times[: first + 1], new_s, times[last:]]),
        symbols=np.concatenate([case.symbols[: first + 1], [symbol] * len(new_s), case.symbols[last:]]),
        ventricular=case.ventricular + spans * (symbol == "V"),
        doubtful=case.doubtful + spans * (symbol == "?"),
    )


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


def _smooth_beat(case: Case, cycle_s: float, random: Generator) -> Array:
    """A very wide QRS and an opposite T wave, which run together into something near a sine."""
    time_s, leads = np.arange(*BEAT_REACH_S, 1 / case.fs)[:, None], case.samples.shape[1]
    width_s = random.uniform(0.022, 0.05) * np.where(time_s < 0, *np.exp(random.normal(0, 0.2, (2, leads))))
    qrs = np.exp(-0.5 * ((time_s - random.normal(0, 0.012, leads)) / width_s) ** 2)
    t_wave = np.exp(-0.5 * ((time_s - min(0.55 * cycle_s, 0.25)) / random.uniform(0.045, 0.065)) ** 2)
    size = case.qrs_height() * random.choice([-1, 1], leads) * np.exp(random.normal(-0.1, 0.45, leads))
    return np.asarray(size * (qrs - random.uniform(0.2, 0.7, leads) * t_wave))


def _sampled(case: Case, times_s: Array) -> Array:
    places = times_s * case.fs
    whole = places.astype(int).clip(0, len(case.samples) - 2)
    before, after = np.nan_to_num(case.samples[whole]), np.nan_to_num(case.samples[whole + 1])
    return np.asarray(before + (places - whole)[:, None] * (after - before))


def _cut(case: Case, time_s: float, reach_s: Span, fs: float, speed: float = 1.0) -> Array:
    wave = _sampled(case, time_s + speed * np.arange(*reach_s, 1 / fs))
    return np.asarray((wave - np.linspace(wave[0], wave[-1], len(wave))) * tukey(len(wave), 0.2)[:, None])


def _paint(case: Case, span: Span, wave: Array, starts_s: Array, random: Generator) -> None:
    height, part = case.qrs_height(), case.samples[round(span[0] * case.fs) : round(span[1] * case.fs)]
    noise = noise_of(random.choice(["motion", "muscle"]), part.shape, case.fs, random)
    part[:] = np.linspace(part[0], part[-1], len(part)) + random.normal(0, 0.006, part.shape)
    part += random.uniform(0, 0.03) * height * noise * tukey(len(part), 0.2)[:, None]
    sway = random.choice([0.05, 0.25])
    for start in np.rint(starts_s * case.fs).astype(int):
        case.samples[start : start + len(wave)] += wave * random.normal(1, sway, wave.shape[1])
