"""Hearts drawn at random from bell curves and triangles, for shapes that the recordings happen to lack."""

import numpy as np
from numpy.random import Generator

from replay.training.cases import Case
from replay.validation.signals import Array

LENGTH_S = 190.0
REACH_S = (-0.35, 0.8)


def drawn_case(random: Generator) -> Case:
    """A steady rhythm of the patient's own beats."""
    fs, leads, wide = random.choice([250, 360, 500]), random.integers(1, 3), random.random() < 0.3
    rr_s = 60 / np.exp(random.uniform(np.log(28), np.log(125 if wide else 230)))
    wrong_sampling_rate = random.random() < 0.25 and not wide and rr_s > 0.55
    speed = random.uniform(2, 6) if wrong_sampling_rate else 1.0
    steps_s = rr_s * (1 + random.choice([0, 0.01, 0.04]) * random.normal(size=round(LENGTH_S / rr_s)))
    beats_s = steps_s.cumsum()
    beats_s = beats_s[(beats_s > -REACH_S[0]) & (beats_s < LENGTH_S - REACH_S[1])]
    beat, time_s = _beat(fs, leads, rr_s, wide, random), np.arange(round(LENGTH_S * fs))[:, None] / fs
    samples = random.normal(0, random.choice([0, 0.003, 0.01, 0.03]), (len(time_s), leads))
    samples += random.choice([0, 0, 0.1, 1]) * np.sin(2 * np.pi * random.uniform(0.15, 0.5) * time_s)
    for start in np.rint((beats_s + REACH_S[0]) * fs).astype(int):
        part = samples[start : start + len(beat)]
        part += beat[: len(part)]
    case = Case("drawn", samples, fs, beats_s, np.full(len(beats_s), "N"), rhythm_known=rr_s / speed > 0.28)
    return case.retimed(0, LENGTH_S, min(speed, rr_s / 0.15))


def _beat(fs: float, leads: int, rr_s: float, wide: bool, random: Generator) -> Array:
    time_s, pointed = np.arange(*REACH_S, 1 / fs)[:, None], random.random() < 0.15

    def wave(at_s: float, sd_s: float, lowest_mv: float, highest_mv: float) -> Array:
        distance = abs(time_s - at_s) / sd_s
        shape = (1 - distance / 2.5).clip(0) if pointed else np.exp(-0.5 * distance**2)
        return np.asarray(shape * random.uniform(lowest_mv, highest_mv, leads) * (random.random() < 0.9 or at_s == 0))

    sd_s = random.uniform(0.016, 0.03) if wide else random.uniform(0.007, 0.015)
    qrs = wave(0, sd_s, 0.6, 1.4) + wave(-2.5 * sd_s, 0.7 * sd_s, -0.2, 0)
    qrs += wave(random.uniform(2, 3) * sd_s, sd_s, *((0.3, 1.0) if wide and random.random() < 0.6 else (-0.9, 0)))
    pace = min(rr_s, 1.6) ** 0.45
    tallest_mv = 2.0 if random.random() < 0.3 and not wide else 0.5
    t_wave = wave(
        random.uniform(0.22, 0.33) * pace + 0.03 * wide, random.uniform(0.033, 0.065) * min(pace, 1), -0.5, tallest_mv
    )
    p_wave = wave(-random.uniform(0.14, 0.22) * min(pace, 1), random.uniform(0.018, 0.03), 0.03, 0.28)
    return np.asarray((qrs + t_wave + p_wave) * random.choice([-1, 1], leads))
