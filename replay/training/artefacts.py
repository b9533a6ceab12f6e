"""Signals that are not the heart's, each with an SD of about 1. Some are recorded, and the rest drawn."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from replay.training.cases import Case, noise_of
from replay.validation.signals import Array

# Tremor alone cannot be told from flutter, so it only ever lies on top of beats.
ON_BEATS = {"motion": 0.44, "muscle": 0.17, "pops": 0.06, "walk": 0.05, "tremor": 0.1, "rubbing": 0.1, "ward": 0.08}
ALONE = {"motion": 0.27, "muscle": 0.07, "pops": 0.18, "walk": 0.23, "white": 0.05, "ward": 0.2}


def artefact(
    kinds: dict[str, float], shape: tuple[int, ...], fs: float, donors: Sequence[Case], random: Generator
) -> Array:
    """Of one of these kinds, by their shares. A ward's is cut from a donor's lead where that shows no beats."""
    kind = random.choice(list(kinds), p=list(kinds.values()))
    spans = [(each, span) for each in donors if kind == "ward" for span in each.hidden if span[1] - span[0] > 6]
    if spans:
        drawn = np.column_stack(
            [_from_ward(*spans[random.integers(len(spans))], shape[0], fs) for _ in range(shape[1])]
        )
    elif kind in ("motion", "muscle", "ward"):
        pace = random.choice([1, random.uniform(0.7, 2.5)])
        return noise_of("muscle" if kind == "muscle" else "motion", shape, fs / pace, random)
    else:
        draw = {"pops": _pops, "walk": _walk, "tremor": _tremor, "rubbing": _rubbing, "white": _white}[kind]
        drawn = np.column_stack([draw(shape[0], fs, random) for _ in range(shape[1])])
    spread = np.std(drawn - _fading(drawn, 0.3 * fs) / (0.3 * fs), axis=0)  # of what is not wander
    return np.asarray(drawn * random.choice([-1, 1], shape[1]) / (spread + 1e-9))


def _fading(values: Array, samples: float) -> Array:
    return np.asarray(lfilter([1], [1, -np.exp(-1 / samples)], values, axis=0))


def _from_ward(donor: Case, span: tuple[float, float], count: int, fs: float) -> Array:
    """To and fro, so that it has no step."""
    part = np.nan_to_num(donor.samples[round(span[0] * donor.fs) : round(span[1] * donor.fs), 0])
    places = abs((np.arange(count) * donor.fs / fs + len(part)) % (2 * len(part)) - len(part))
    return np.interp(places, np.arange(len(part)), part - part[0])


def _white(count: int, fs: float, random: Generator) -> Array:
    return random.normal(size=count)


def _walk(count: int, fs: float, random: Generator) -> Array:
    """From a random walk to noise that has only lost its highest tones."""
    return _fading(random.normal(size=count), fs * 10 ** random.uniform(-1.2, 1.5))


def _pops(count: int, fs: float, random: Generator) -> Array:
    """An electrode's potential steps, and then dies away."""
    per_s, upward, pops = 10 ** random.uniform(-0.5, 0.6), random.choice([0.5, 1]), np.zeros(count)
    for _ in range(3):
        sizes = np.exp(random.normal(0, 0.4, count)) * np.where(random.random(count) < upward, 1, -1)
        pops += _fading(sizes * (random.random(count) < per_s / 3 / fs), fs * 10 ** random.uniform(-1.8, -0.4))
    return _fading(pops, fs * 10 ** random.uniform(-3.3, -2)) + random.normal(0, 10 ** random.uniform(-2.5, -1), count)


def _turns(count: int, fs: float, hz: float, random: Generator) -> tuple[Array, Array]:
    """The phase and the size of a movement that is nearly regular, and comes and goes."""
    knots_s, time_s = np.arange(0, count / fs + 2, 0.7), np.arange(count) / fs
    pace, size = (np.interp(time_s, knots_s, random.normal(size=len(knots_s))) for _ in range(2))
    return np.cumsum(hz * (1 + 0.07 * pace)) / fs, (1 + random.uniform(0.2, 0.9) * size).clip(0)


def _tremor(count: int, fs: float, random: Generator) -> Array:
    turns, size = _turns(count, fs, random.uniform(3, 9), random)
    return np.asarray(size * (np.sin(2 * np.pi * turns) + random.uniform(0, 0.4) * np.sin(4 * np.pi * turns + 1)))


def _rubbing(count: int, fs: float, random: Generator) -> Array:
    """As from brushing teeth, scratching or physiotherapy: one shape, over and over."""
    turns, size = _turns(count, fs, random.uniform(1.7, 5.5), random)
    fall = random.uniform(0.3, 1.5)
    return np.asarray(
        size
        * sum(random.normal() / k**fall * np.sin(2 * np.pi * k * turns + random.uniform(0, 7)) for k in range(1, 7))
    )
