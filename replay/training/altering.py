"""Altered copies of a case, with the labels kept true: noise, lost leads, standstill and fast runs."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.signal.windows import tukey

from qtvlive.study.scoring.spans import inside
from replay.training.cases import Case
from replay.validation.signals import Array, unit_noise

LENGTH_S = 180.0
NOISE_HZ = 360
BEAT_REACH_S = (-0.14, 0.42)


def altered(case: Case, random: Generator) -> Case:
    """Three minutes of it. Where there is something rare, they often hold it."""
    rare = [start for start, _ in case.ventricular] + [case.alarm_s] * (case.verdict is not None)
    start_s = random.uniform(0, case.length_s - LENGTH_S)
    if rare and (case.verdict or random.random() < 0.6):
        start_s = np.clip(random.choice(rare) - random.uniform(-10 * (not case.verdict), 170), 0, case.length_s - 60)
    speed = np.exp(random.uniform(-0.1, 0.1) if case.beats_s is None else random.uniform(-0.25, 0.25))
    case = case.retimed(start_s, LENGTH_S, speed)
    case = replace(case, samples=_other_leads(case.samples, random, case.verdict is None))
    height = _qrs_height(case)
    if case.beats_s is not None and not case.fibrillation:
        paced_s = case.beats_s[np.isin(case.symbols, list("NL/"))]
        for _ in range(random.integers(5)):
            case = _with_new_rhythm(case, random, height)
        if random.random() < 0.15:
            _add_pacing_spikes(case, paced_s[~inside(paced_s, case.ventricular, 1, 1)], random, height)
    if random.random() < (0.6 if case.beats_s is not None else 0.35):
        _add_noise(case, random, height * (1.0 if case.beats_s is not None else 0.5))
    if case.verdict is None and random.random() < 0.3:
        _disturb_lead(case, random)
    return _with_blackouts(case, random, height) if case.verdict is None and random.random() < 0.3 else case


def pure_noise(random: Generator) -> Case:
    count = 60 * NOISE_HZ
    kind = random.choice(["motion", "muscle", "white"])
    samples = random.normal(0, 1, (count, 2)) if kind == "white" else _noise(kind, count, NOISE_HZ, random)
    return Case("noise", samples[:, : random.integers(1, 3)] * 10 ** random.uniform(-2, 0), NOISE_HZ, np.array([]))


def _other_leads(samples: Array, random: Generator, may_drop: bool) -> Array:
    """One lead alone, or other views of the heart made by mixing two."""
    if samples.shape[1] == 2 and random.random() < 0.3:
        samples = samples @ (np.eye(2) + random.normal(0, 0.5, (2, 2)))
    return samples[:, [random.integers(samples.shape[1])]] if may_drop and random.random() < 0.35 else samples


def _qrs_height(case: Case) -> Array:
    step = round(2 * case.fs)
    parts = np.nan_to_num(case.samples[: len(case.samples) // step * step]).reshape(-1, step, case.samples.shape[1])
    return np.asarray(np.median(np.ptp(parts, axis=1), axis=0))


def _noise(kind: str, count: int, fs: float, random: Generator) -> Array:
    """Two channels, each from anywhere in the recording, forward or backward, and a little faster or slower."""
    recorded = unit_noise(kind, NOISE_HZ)
    channels = []
    for _ in range(2):
        pace = random.choice([-1, 1]) * random.uniform(0.8, 1.25) * NOISE_HZ / fs
        places = (random.uniform(0, len(recorded)) + pace * np.arange(count)) % (len(recorded) - 1)
        whole, channel = places.astype(int), recorded[:, random.integers(2)]
        channels.append(channel[whole] + (places - whole) * (channel[whole + 1] - channel[whole]))
    return np.column_stack(channels)


def _add_noise(case: Case, random: Generator, height: Array) -> None:
    count, leads = case.samples.shape
    for _ in range(random.integers(1, 4)):
        kind, start = random.choice(["motion", "muscle"], p=[0.7, 0.3]), random.integers(count)
        part = case.samples[start : start + round(random.uniform(5, 100) * case.fs)]
        level = random.uniform(0.05, 0.28) * height * np.exp(random.normal(0, 0.25, leads))
        if leads > 1 and random.random() < 0.25:  # one lead drowns, and the other is fair
            level *= random.permutation([3.0] + [0.2] * (leads - 1))
        noise = _noise(kind, len(part), case.fs, random)[:, np.arange(leads) % 2]
        part += level * noise * tukey(len(part), 0.05)[:, None]


def _disturb_lead(case: Case, random: Generator) -> None:
    count, leads = case.samples.shape
    start, lead = random.integers(count), random.integers(leads)
    part = case.samples[start : start + round(random.uniform(2, 60) * case.fs), lead]
    if leads > 1 and random.random() < 0.4:
        part[:] = random.choice([np.nan, part[0]]) + random.normal(0, 0.01, len(part))
    else:
        part[:] = part[0] + (part - part[0]) * np.exp(random.uniform(-1.4, 1.0))


def _with_blackouts(case: Case, random: Generator, height: Array) -> Case:
    """Seconds in which no lead shows the heart: a gap, or a violent artefact that drives the amplifier to its rails."""
    spans = [(start, start + random.uniform(0.3, 6)) for start in random.uniform(5, case.length_s - 8, 5)]
    spans = [span for span in spans if not inside(np.arange(span[0] - 4, span[1] + 4), case.ventricular).any()]
    for start, end in spans:
        part = case.samples[round(start * case.fs) : round(end * case.fs)]
        noise = _noise("motion", len(part), case.fs / random.uniform(0.7, 2.5), random)[:, np.arange(len(height)) % 2]
        swing = (random.uniform(1.5, 8) * noise * tukey(len(part), 0.1)[:, None]).clip(-4, 4)
        part += np.nan if random.random() < 0.5 else height * swing
    return replace(case, hidden=spans)


def _add_pacing_spikes(case: Case, beats_s: Array, random: Generator, height: Array) -> None:
    """Before the P wave, the QRS, or both; also where the heart stands still. Monitors' filters make them ring."""
    time_s = np.arange(round(0.08 * case.fs)) / case.fs
    for lead_s in random.permutation([random.uniform(0.14, 0.28), random.uniform(0.04, 0.07)])[: random.integers(1, 3)]:
        ring = np.exp(-time_s / random.uniform(0.003, 0.02)) * np.cos(2 * np.pi * random.uniform(30, 120) * time_s)
        spike = np.outer(ring, height * random.choice([-1, 1], len(height)) * 10 ** random.uniform(-0.5, 0.6))
        for start in np.rint((beats_s - lead_s) * case.fs).astype(int):
            if 0 < start < len(case.samples) - len(spike):
                case.samples[start : start + len(spike)] += spike * random.uniform(0.6, 1.2)


def _with_new_rhythm(case: Case, random: Generator, height: Array) -> Case:
    """Some beats give way to standstill, to P waves alone, or to a fast run of one of the patient's own beats."""
    assert case.beats_s is not None
    times, rr = case.beats_s, np.diff(case.beats_s, append=np.inf)
    within = np.flatnonzero((times > 15) & (times < case.length_s - 25) & (rr > 0.55))
    if len(within) < 10:
        return case
    first = random.choice(within)
    last = min(first + random.integers(2, 16), len(times) - 1)
    start_s, end_s = times[first] + 0.42, times[last] - 0.25
    if end_s > case.length_s - 2 or inside(np.arange(start_s - 4, end_s + 4), case.ventricular + case.doubtful).any():
        return case
    pvcs = within[case.symbols[within] == "V"]
    kind = random.choice(["still", "p_waves", "run", "smooth_run"], p=[0.12, 0.15, 0.45, 0.28])
    model = random.choice(pvcs) if len(pvcs) and random.random() < 0.8 else first
    symbol, new_s = "V" if kind == "smooth_run" else case.symbols[model], np.array([])
    if kind.endswith("run"):
        cycle_s = random.uniform(0.23 if symbol == "V" else 0.33, 0.56)
        new_s = np.arange(start_s + random.uniform(0, 0.15), end_s - 0.3, cycle_s)
        new_s += random.normal(0, random.choice([0.003, 0.015]), len(new_s))
    waves_s, reach_s = (times[first + 1 : last], (-0.3, -0.07)) if kind == "p_waves" else (new_s, BEAT_REACH_S)
    wave = _smooth_beat(case, cycle_s, height, random) if kind == "smooth_run" else _wave(case, times[model], reach_s)
    _paint(case, (start_s, end_s), wave, waves_s + reach_s[0], height, random)
    spans = [(new_s[0] - 0.2, new_s[-1] + 0.3)] if len(new_s) >= 3 else []
    return replace(
        case,
        beats_s=np.concatenate([times[: first + 1], new_s, times[last:]]),
        symbols=np.concatenate([case.symbols[: first + 1], [symbol] * len(new_s), case.symbols[last:]]),
        ventricular=case.ventricular + spans * (symbol == "V"),
        doubtful=case.doubtful + spans * (symbol == "?"),
    )


def _smooth_beat(case: Case, cycle_s: float, height: Array, random: Generator) -> Array:
    """A very wide QRS and an opposite T wave, which run together into something near a sine."""
    time_s, leads = np.arange(*BEAT_REACH_S, 1 / case.fs)[:, None], len(height)
    width_s = random.uniform(0.028, 0.05) * np.where(time_s < 0, *np.exp(random.normal(0, 0.2, (2, leads))))
    qrs = np.exp(-0.5 * ((time_s - random.normal(0, 0.012, leads)) / width_s) ** 2)
    t_wave = np.exp(-0.5 * ((time_s - min(0.55 * cycle_s, 0.25)) / random.uniform(0.045, 0.065)) ** 2)
    size = height * random.choice([-1, 1], leads) * np.exp(random.normal(-0.1, 0.45, leads))
    return np.asarray(size * (qrs - random.uniform(0.2, 0.7, leads) * t_wave))


def _wave(case: Case, time_s: float, reach_s: tuple[float, float]) -> Array:
    wave = case.samples[round((time_s + reach_s[0]) * case.fs) : round((time_s + reach_s[1]) * case.fs)]
    return np.asarray((wave - np.linspace(wave[0], wave[-1], len(wave))) * tukey(len(wave), 0.2)[:, None])


def _paint(case: Case, span: tuple[float, float], wave: Array, at_s: Array, height: Array, random: Generator) -> None:
    part = case.samples[round(span[0] * case.fs) : round(span[1] * case.fs)]
    noise = _noise(random.choice(["motion", "muscle"]), len(part), case.fs, random)[:, np.arange(len(height)) % 2]
    part[:] = np.linspace(part[0], part[-1], len(part)) + random.normal(0, 0.006, part.shape)
    part += random.uniform(0, 0.03) * height * noise * tukey(len(part), 0.2)[:, None]
    for start in np.rint(at_s * case.fs).astype(int):
        case.samples[start : start + len(wave)] += wave * random.normal(1, 0.08)
