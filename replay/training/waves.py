"""Fits the wave model, which reads one lead and so needs nothing from the other classifiers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numba import njit
from numpy.random import Generator

from qtvlive.engine.facade import network_of
from qtvlive.engine.models.contract import Model, Models
from qtvlive.engine.models.network import Network
from qtvlive.engine.records import new_records
from qtvlive.engine.rhythm.wave_view import (
    ANSWERS,
    WAVE_CONTRACT,
    WAVE_INPUTS,
    WAVE_OUTPUTS,
    WAVE_STEPS,
    WAVE_TICKS,
    WaveView,
    show_wave,
)
from qtvlive.engine.signal.envelopes import LAG_TICKS, ticks_ready
from qtvlive.engine.signal.spikes import SPIKE_CONTRACT, SPIKE_SHAPE_CONTRACT, Spikes, remove_spikes
from qtvlive.engine.signal.stage import start_signals, take_samples
from qtvlive.engine.signal.state import LeadSignal, SampleCount
from qtvlive.engine.timing import HOP_S, HOP_TICKS, TICK_S, hops
from qtvlive.spans import inside
from replay.training.cases import Case, to_nearest_s
from replay.training.examples import ALARM_SPAN_S
from replay.training.networks import Convolutions, optimise
from replay.validation.signals import Array

CHANNELS, DILATIONS = 32, (1, 2, 4, 8, 16, 1)
STEPS, BATCH = 18_000, 64
WINDOW_EVERY_S = 5.0
IMPORTANCE = (1.0, 0.3, 0.4, 0.5, 0.3)  # of each of ANSWERS
SIGNED = [name.startswith(("wave", "tilt")) for name in WAVE_CONTRACT.inputs]


class Windows(NamedTuple):
    inputs: Array  # shape (windows, steps, inputs)
    truth: Array  # shape (windows, steps, outputs), NaN where it is not known


def windows_of(case: Case, models: Models, random: Generator) -> Windows:
    """Of a case with one lead. They are taken most often where a ventricular rhythm starts, ends or is mimicked."""
    ticks = np.arange(-WAVE_TICKS, round(case.length_s / TICK_S)) + 0.5
    truth = _truth(case, ticks * TICK_S)
    ends = np.arange(hops(2500), int(case.length_s / HOP_S) - 3)
    middle_s = ends * HOP_S - 2
    edges = [(edge, edge) for span in case.ventricular for edge in span]
    odds = (
        1
        + 2 * inside(middle_s, case.hidden + case.noisy + case.compressions)
        + 4 * inside(middle_s, case.ventricular)
        + 8 * inside(middle_s, edges, 2, 2)
    )
    odds += 40 * inside(middle_s, [(case.alarm_s - ALARM_SPAN_S, case.alarm_s)] * (case.verdict is not None))
    odds = odds * (np.isfinite(truth[ends * HOP_TICKS + WAVE_TICKS // 2, 0]) | inside(middle_s, case.compressions))
    count = min(round(case.length_s / WINDOW_EVERY_S), np.count_nonzero(odds))
    ends = np.sort(random.choice(ends, count, replace=False, p=odds / odds.sum())) if count else ends[:0]
    clocks, signals, views = new_records(SampleCount, 1), new_records(LeadSignal, 1), new_records(WaveView, 1)
    taps = start_signals(clocks[0], signals, case.fs, np.array([[-np.inf, np.inf]]))
    networks = network_of(SPIKE_CONTRACT, models), network_of(SPIKE_SHAPE_CONTRACT, models)
    inputs = _shown(
        clocks,
        signals,
        new_records(Spikes, 1),
        networks,
        views,
        taps,
        np.ascontiguousarray(case.samples, np.float64),
        ends,
    )
    truth = truth[(ends * HOP_TICKS - LAG_TICKS)[:, None] + np.arange(WAVE_TICKS)]
    truth = truth.reshape(count, WAVE_STEPS, HOP_TICKS, len(ANSWERS)).swapaxes(2, 3)
    return Windows(
        inputs.reshape(count, WAVE_STEPS, WAVE_INPUTS).astype(np.float16),
        truth.reshape(count, WAVE_STEPS, WAVE_OUTPUTS).astype(np.float16),
    )


@njit
def _shown(
    clocks: Sequence[SampleCount],
    signals: Sequence[LeadSignal],
    spikes: Sequence[Spikes],
    networks: tuple[Network, Network],
    views: Sequence[WaveView],
    taps: Array,
    samples: Array,
    ends: Array,
) -> Array:
    inputs, clock = np.zeros((len(ends), WAVE_STEPS * WAVE_INPUTS), np.float32), clocks[0]
    for row in range(len(ends)):
        while clock.hop < ends[row] and clock.taken < len(samples):
            take_samples(clock, signals, taps, samples[clock.taken :])
            remove_spikes(spikes[0], signals, clock, *networks)
        show_wave(views[0], signals[0], ticks_ready(clock.hop))
        for i in range(inputs.shape[1]):
            inputs[row, i] = views[0].inputs[i]
    return inputs


def _truth(case: Case, times_s: Array) -> Array:
    """A column for each of ANSWERS."""
    within, near = inside(times_s, case.ventricular), inside(times_s, case.ventricular, 0.3, 0.3)
    hidden, doubtful = inside(times_s, case.hidden), inside(times_s, case.doubtful) & ~within
    ventricular = np.where((near & ~within) | doubtful | (hidden & within), np.nan, within)
    fibrillation = np.where(within & (case.verdict is None), inside(times_s, case.fibrillation), np.nan)
    unreadable = np.where(inside(times_s, case.noisy) | doubtful | ((case.verdict is not None) & ~within), np.nan, 0.0)
    qrs = np.full(len(times_s), np.nan)
    if case.verdict and case.verdict.true and case.verdict.alarm.startswith("Ventricular"):
        ventricular[~within] = np.nan
    if not case.all_runs_labelled:
        ventricular[~within] = np.where(np.isnan(ventricular[~within]), np.nan, 0.05)
    if case.beats_s is not None:
        labelled, distance_s = (
            (times_s > case.labelled_from_s) & ~inside(times_s, case.doubtful),
            to_nearest_s(times_s, case.beats_s),
        )
        pvcs_s = case.beats_s[np.isin(case.symbols, list("VEF"))]
        couplets_s = pvcs_s[np.diff(pvcs_s, append=np.inf) < 0.7]
        ventricular[~within & (to_nearest_s(times_s, couplets_s + 0.25) < 0.55)] = np.nan
        unreadable[labelled & ~near & (distance_s > 1.0)] = np.nan
        unreadable[labelled & ~near & (distance_s > 2.0)] = 1
        known = labelled & ~hidden & ~inside(times_s, case.fibrillation) & ((distance_s < 0.03) | (distance_s > 0.07))
        qrs[known] = distance_s[known] < 0.03
    unreadable[hidden], ventricular = 1, ventricular if case.rhythm_known else np.nan * ventricular
    pushed = np.where(hidden | inside(times_s, case.compressions, 0.5, 0.5), np.nan, 0.0)
    pushed[inside(times_s, case.compressions, -0.3, -0.3) & ~hidden] = 1
    fibrillation[(pushed == 1) & ~within] = 0
    answers = np.column_stack([ventricular, fibrillation, unreadable, qrs, pushed])
    return np.where(times_s[:, None] > 0, answers, np.nan)


def fit_wave_model(windows: Windows, rows: Array, seed: int = 0) -> Model:
    """On those rows of the windows."""
    torch.manual_seed(seed)
    random, network = np.random.default_rng(seed), Convolutions(WAVE_INPUTS, CHANNELS, DILATIONS, WAVE_OUTPUTS)
    order, importance = (
        np.resize(random.permutation(rows), (STEPS, BATCH)),
        torch.tensor(IMPORTANCE).repeat_interleave(HOP_TICKS),
    )

    def loss(step: int) -> torch.Tensor:
        inputs, truth = (torch.from_numpy(part[order[step]]).float() for part in windows)
        inverted = (torch.rand(BATCH, 1, 1) < 0.5) & torch.tensor(SIGNED)
        errors = torch.nn.functional.binary_cross_entropy_with_logits(
            network(torch.where(inverted, -inputs, inputs)), truth.nan_to_num(), reduction="none"
        )
        return (errors * truth.isfinite() * importance).mean()

    optimise(network, loss, STEPS)
    return Model(WAVE_CONTRACT, network.layers())
