"""Altered copies of a case, with the labels kept true: other leads, noise, gaps and pacing spikes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.signal.windows import tukey

from qtvlive.study.scoring.spans import inside
from replay.training.cases import NOISE_HZ, Case, noise_of
from replay.training.rhythms import followed_by_another, with_new_rhythm
from replay.validation.signals import Array

LENGTH_S = 180.0


def altered(case: Case, donors: Sequence[Case], random: Generator) -> Case:
    """Three minutes of it. Where there is something rare, they often hold it. `donors` lend beats of other shapes."""
    rare = [start for start, _ in case.ventricular] + [case.alarm_s] * (case.verdict is not None)
    start_s = random.uniform(0, case.length_s - LENGTH_S)
    if rare and (case.verdict or random.random() < 0.6):
        start_s = np.clip(random.choice(rare) - random.uniform(-10 * (not case.verdict), 170), 0, case.length_s - 60)
    speed = np.exp(random.uniform(-0.1, 0.1) if case.beats_s is None else random.uniform(-0.25, 0.25))
    case = case.retimed(start_s, LENGTH_S, speed)
    case = replace(case, samples=_other_leads(case.samples, random, case.verdict is None))
    height = case.qrs_height()
    if case.beats_s is not None and not case.fibrillation:
        paced_s = case.beats_s[np.isin(case.symbols, list("NL/"))]
        for _ in range(random.integers(5)):
            case = with_new_rhythm(case, donors[random.integers(len(donors))], random)
        if random.random() < 0.15:
            _add_pacing_spikes(case, paced_s[~inside(paced_s, case.ventricular, 1, 1)], random, height)
    if case.verdict is None and random.random() < 0.25:
        case = followed_by_another(case, donors[random.integers(len(donors))], random)
    if random.random() < (0.6 if case.beats_s is not None else 0.35):
        _add_noise(case, random, height * (1.0 if case.beats_s is not None else 0.5))
    if random.random() < 0.25:
        case.samples[:] += height * _wander(case.samples.shape, case.fs, random) * random.uniform(0.2, 1.5)
    if case.verdict is None and random.random() < 0.3:
        _disturb_lead(case, random)
    return _with_blackouts(case, random, height) if case.verdict is None and random.random() < 0.3 else case


def pure_noise(random: Generator) -> Case:
    shape = (120 * NOISE_HZ, int(random.integers(1, 3)))
    kind = random.choice(["motion", "muscle", "white", "brown", "hum", "wander"], p=[0.3, 0.15, 0.15, 0.15, 0.1, 0.15])
    samples = noise_of(kind, shape, NOISE_HZ, random) if kind in ("motion", "muscle") else random.normal(0, 1, shape)
    if kind == "brown":
        samples = samples.cumsum(axis=0) / 10
    if kind == "wander":
        samples = 10 ** random.uniform(-2.5, -1) * samples + _wander(shape, NOISE_HZ, random)
    if kind == "hum":
        samples = 0.01 * samples + np.sin(2 * np.pi * random.choice([50, 60]) * np.arange(shape[0]) / NOISE_HZ)[:, None]
    return Case("noise", samples * 10 ** random.uniform(-2, 0), NOISE_HZ, np.array([]))


def _wander(shape: tuple[int, ...], fs: float, random: Generator) -> Array:
    """Of breathing or a ventilator."""
    turns = random.uniform(0.15, 0.7) * np.arange(shape[0])[:, None] / fs + random.random(shape[1])
    return np.asarray(np.sin(2 * np.pi * turns))


def _other_leads(samples: Array, random: Generator, may_drop: bool) -> Array:
    """One lead alone, or other views of the heart made by mixing two."""
    if samples.shape[1] == 2 and random.random() < 0.3:
        samples = samples @ (np.eye(2) + random.normal(0, 0.5, (2, 2)))
    return samples[:, [random.integers(samples.shape[1])]] if may_drop and random.random() < 0.35 else samples


def _add_noise(case: Case, random: Generator, height: Array) -> None:
    count, leads = case.samples.shape
    for _ in range(random.integers(1, 4)):
        kind, start = random.choice(["motion", "muscle"], p=[0.7, 0.3]), random.integers(count)
        part = case.samples[start : start + round(random.uniform(5, 100) * case.fs)]
        level = random.uniform(0.05, 0.28) * height * np.exp(random.normal(0, 0.25, leads))
        if leads > 1 and random.random() < 0.25:  # one lead drowns, and the other is fair
            level *= random.permutation([3.0] + [0.2] * (leads - 1))
        noise = noise_of(kind, part.shape, case.fs, random)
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
        noise = noise_of("motion", part.shape, case.fs / random.uniform(0.7, 2.5), random)
        swing = (random.uniform(1.5, 8) * noise * tukey(len(part), 0.1)[:, None]).clip(-4, 4)
        part += np.nan if random.random() < 0.5 else height * swing
    return replace(case, hidden=case.hidden + spans)


def _add_pacing_spikes(case: Case, beats_s: Array, random: Generator, height: Array) -> None:
    """Before the P wave, the QRS, or both; also where the heart stands still. Monitors' filters make them ring."""
    time_s = np.arange(round(0.08 * case.fs)) / case.fs
    for lead_s in random.permutation([random.uniform(0.14, 0.28), random.uniform(0.04, 0.07)])[: random.integers(1, 3)]:
        ring = np.exp(-time_s / 10 ** random.uniform(-3, -1.7)) * np.cos(2 * np.pi * random.uniform(30, 120) * time_s)
        spike = np.outer(ring, height * random.choice([-1, 1], len(height)) * 10 ** random.uniform(-0.5, 0.9))
        for start in np.rint((beats_s - lead_s) * case.fs).astype(int):
            if 0 < start < len(case.samples) - len(spike):
                case.samples[start : start + len(spike)] += spike * random.uniform(0.6, 1.2)
