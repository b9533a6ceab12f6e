"""Fits the two spike models, on simulated spikes in the ECG of patients who have no pacemaker."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numba import njit
from numpy.random import Generator
from scipy.signal.windows import tukey

from qtvlive.engine.models.contract import Model
from qtvlive.engine.records import new_records
from qtvlive.engine.signal.spikes import (
    SPIKE_CONTRACT,
    SPIKE_INPUTS,
    SPIKE_LAG_HOPS,
    SPIKE_SAMPLES,
    SPIKE_SHAPE_CONTRACT,
    show_kink,
    stands_out_sharply,
)
from qtvlive.engine.signal.stage import start_signals, take_samples
from qtvlive.engine.signal.state import LeadSignal, SampleCount
from qtvlive.engine.timing import RATE_HZ
from qtvlive.engine.vectors import span
from replay.training.arrests import MONITOR_RATES_HZ, at_rate, spikes_at, through_monitor
from replay.training.artefacts import ON_BEATS, artefact
from replay.training.cases import Case, to_nearest_s
from replay.training.networks import Dense, optimise
from replay.validation.signals import Array

STRIP_S = 10.0
JUDGE_UNITS, JUDGE_STEPS, DRAUGHTSMAN_UNITS, DRAUGHTSMAN_STEPS, BATCH = (64, 24), 25_000, (128, 96), 15_000, 512
AT_SPIKE_S, RINGING_S = 0.016, 0.11  # a kink between these may be the spike's or the heart's
SHOWS = 2.5  # times the kink that the strip has there by itself
INPUT_COUNT = len(SPIKE_INPUTS)


class Kinks(NamedTuple):
    inputs: Array
    is_spike: Array
    shapes: Array  # of the spikes among them


def kinks_of(case: Case, random: Generator) -> Kinks:
    """Of a strip of one lead as some monitor would show it: without spikes, and with them."""
    speed = np.exp(random.uniform(-0.15, 0.25))  # a child's QRS is narrower
    case = case.retimed(random.uniform(0, max(case.length_s - STRIP_S, 0)), STRIP_S, speed).one_lead(random)
    fs, lead = float(random.choice(MONITOR_RATES_HZ)), case.samples
    height = case.qrs_height()[0] + 1e-3
    lead = lead * random.choice([1, 0.02], p=[0.93, 0.07])  # or a standstill
    if random.random() < 0.3:
        lead = lead + height * 10 ** random.uniform(-2, -0.5) * artefact(ON_BEATS, lead.shape, case.fs, [], random)
    lead = through_monitor(lead, case.fs, random) if random.random() < 0.3 else lead
    lead = at_rate(lead, case.fs, fs)[:, 0] if random.random() < 0.7 else lead[:, 0]
    fs = len(lead) / case.length_s
    lead = lead + height * 10 ** random.uniform(-3.3, -1.8) * random.normal(size=len(lead))
    hum = np.sin(2 * np.pi * random.choice([50, 60]) * np.arange(len(lead)) / fs)
    lead += (random.random() < 0.1) * height * 10 ** random.uniform(-2.5, -1) * hum
    if random.random() < 0.15:  # a monitor clips a tall QRS
        lead = lead.clip(*np.nanpercentile(lead, [random.uniform(0, 4), random.uniform(96, 100)]))
    if random.random() < 0.3:
        lead = np.rint(lead / (step := height * 10 ** random.uniform(-2.7, -1.5))) * step
    times_s = np.cumsum(random.uniform(0.15, 1.0, 30))
    if case.beats_s is not None and random.random() < 0.5:  # a paced QRS follows its spike closely
        times_s = case.beats_s - random.uniform(0.04, 0.12)
    spikes = height * 10 ** random.uniform(-1.2, 1) * spikes_at(times_s, (len(lead), 1), fs, random)[:, 0]
    plain, (inputs, facts, shapes) = _seen(lead, lead, fs)[0], _seen(lead + spikes, lead, fs)
    distance_s = to_nearest_s(facts[:, 0] / RATE_HZ, times_s)
    is_spike = (distance_s < AT_SPIKE_S) & (facts[:, 1] > SHOWS)
    known = is_spike | (distance_s > RINGING_S)
    is_spike_too = np.r_[np.zeros(len(plain), bool), is_spike[known]]
    return Kinks(
        np.vstack([plain, inputs[known]]), is_spike_too, shapes[is_spike] * tukey(SPIKE_SAMPLES, 0.4).astype("f")
    )


def _seen(lead: Array, plain: Array, fs: float) -> tuple[Array, Array, Array]:
    clocks, signals = new_records(SampleCount, 1), new_records(LeadSignal, 2)
    taps = start_signals(clocks[0], signals, fs, np.tile([-np.inf, np.inf], (2, 1)))
    return _kinks(clocks, signals, taps, np.column_stack([lead, plain]))


@njit
def _kinks(
    clocks: Sequence[SampleCount], signals: Sequence[LeadSignal], taps: Array, samples: Array
) -> tuple[Array, Array, Array]:
    """The first lead's: the inputs; the position, and the size against the second lead's; how the two leads differ."""
    clock, most, count = clocks[0], int(8 * len(samples) / clocks[0].fs) + 1, 0
    inputs, shapes = np.zeros((most, INPUT_COUNT), np.float32), np.zeros((most, SPIKE_SAMPLES), np.float32)
    facts = np.zeros((most, 2))
    while clock.needed <= len(samples):
        take_samples(clock, signals, taps, samples[clock.taken :])
        hop = clock.hop - SPIKE_LAG_HOPS
        if stands_out_sharply(signals[0], hop):
            position, scale = show_kink(inputs[count], signals[0], hop, clock.fs)
            facts[count, 0] = position
            facts[count, 1] = span(signals[0].sharpness, hop, 1)[0] / (span(signals[1].sharpness, hop, 1)[0] + 1e-9)
            for i in range(SPIKE_SAMPLES):
                at = position - SPIKE_SAMPLES // 2 + i
                shapes[count, i] = (span(signals[0].ecg, at, 1)[0] - span(signals[1].ecg, at, 1)[0]) / scale
            count += 1
    return inputs[:count], facts[:count], shapes[:count]


def fit_spike_models(parts: Sequence[Kinks]) -> list[Model]:
    torch.manual_seed(0)
    inputs, is_spike, shapes = (torch.from_numpy(np.concatenate(each)) for each in zip(*parts, strict=True))
    spikes, truth = inputs[is_spike], is_spike.float()
    judge, draughtsman = Dense(inputs, JUDGE_UNITS, 1), Dense(spikes, DRAUGHTSMAN_UNITS, SPIKE_SAMPLES)

    def misjudged(_: int) -> torch.Tensor:
        rows = torch.randint(len(inputs), (BATCH,))
        return torch.nn.functional.binary_cross_entropy_with_logits(judge(inputs[rows])[:, 0], truth[rows])

    def misdrawn(_: int) -> torch.Tensor:
        """What is left of a spike does harm by its slopes."""
        rows = torch.randint(len(spikes), (BATCH // 2,))
        left = draughtsman(spikes[rows]) - shapes[rows]
        return (left.square().mean(1) + 4 * (left[:, 2:] - left[:, :-2]).square().mean(1) + 1e-6).sqrt().mean()

    optimise(judge, misjudged, JUDGE_STEPS)
    optimise(draughtsman, misdrawn, DRAUGHTSMAN_STEPS)
    return [Model(SPIKE_CONTRACT, judge.layers()), Model(SPIKE_SHAPE_CONTRACT, draughtsman.layers())]
