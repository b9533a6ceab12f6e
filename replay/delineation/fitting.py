"""Fits the delineator: residual dilated convolutions that give, for each point, a distribution over time."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import nn

from qtvlive.engine.models.contract import Model
from qtvlive.engine.records import new_records
from qtvlive.engine.repolarisation.delineator_features import (
    DELINEATOR_CONTRACT,
    ONSET,
    POINTS,
    QRS_END,
    STEP_INPUTS,
    STEP_OUTPUTS,
    STEP_SAMPLES,
    T_END,
    VIEW_SAMPLES,
    VIEW_START,
    VIEW_STEPS,
    BeatView,
)
from qtvlive.engine.timing import RATE_HZ, SAMPLE_MS
from replay.delineation import altering
from replay.delineation.averages import Average
from replay.delineation.strips import CART
from replay.training.networks import Convolutions, optimise
from replay.validation.signals import Array

CHANNELS, DILATIONS = 32, (1, 2, 4, 8, 16, 1, 2, 4, 8, 1)
STEPS, BATCH = 7000, 64
# Of the examples. Within each, every record counts alike, but that the rare ones with a long QTc count more.
SHARES = {"ludb": 0.32, "qtdb": 0.24, "ecg-arrhythmia": 0.37, "ecgrdvq": 0.03, "simulated": 0.04}
USUAL_QTC_MS, DOUBLING_MS, MOST_WEIGHT = 410.0, 25.0, 6.0
LEAD_COUNTS, LEAD_COUNT_SHARES = (1, 2, 3, 6, 12), (0.38, 0.34, 0.06, 0.06, 0.16)
BLUR_SAMPLES = (1.0, 1.5, 1.5, 1.8)  # of each of POINTS, for the readers' own scatter
IMPORTANCE = (0.5, 0.2, 0.15, 0.7, 0.7, 0.2, 0.15, 1.0)  # of the own and the common POINTS


def examples(averages: Sequence[Average], count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Inputs, shape (count, steps, inputs), and the marks' places in the view."""
    averages = [each for each in averages if np.isfinite(each.common).all() and (np.diff(each.common) > 0).all()]
    odds = _odds(averages)
    views, inputs = new_records(BeatView, 1), np.zeros((count, VIEW_STEPS * STEP_INPUTS), np.float16)
    marks, shown = np.zeros((count, 2 * len(POINTS)), np.float32), views[0].inputs
    altering.seed(random.integers(1 << 30))
    chosen, counts = (
        random.choice(len(odds), count, p=odds / odds.sum()),
        random.choice(LEAD_COUNTS, count, p=LEAD_COUNT_SHARES),
    )
    arrays = [
        (np.array(each.waves, float, order="C"), np.array(each.own, order="C"), each.common, each.room)
        for each in averages
    ]
    by_width = np.argsort([each.common[QRS_END] - each.common[ONSET] for each in averages])
    donors = by_width[(np.argsort(by_width)[chosen] + random.integers(-60, 61, count)).clip(0, len(odds) - 1)]
    for row in range(count):
        donor = arrays[donors[row]][::2]
        marks[row] = altering.altered_example(views, *arrays[chosen[row]], counts[row], *donor) - VIEW_START
        inputs[row] = shown
    return inputs.reshape(count, VIEW_STEPS, STEP_INPUTS), marks


def _odds(averages: Sequence[Average]) -> Array:
    """Were a long QT as rare as in the records, a T end that cannot be seen would always be guessed normal."""
    records = np.array([each.record for each in averages])
    databases = np.char.partition(records, "/")[:, 0]
    qtc_ms = np.array(
        [SAMPLE_MS * (x.common[T_END] - x.common[ONSET]) * (RATE_HZ / x.room) ** (1 / 3) for x in averages]
    )
    odds = np.exp2((qtc_ms - USUAL_QTC_MS) / DOUBLING_MS).clip(1, np.where(databases == CART, MOST_WEIGHT, 1))
    odds /= [sum(records == name) for name in records]
    return np.asarray(odds * [SHARES[base] / odds[databases == base].sum() for base in databases])


def log_probabilities(network: nn.Module, inputs: torch.Tensor) -> torch.Tensor:
    """Shape (batch, own and common points, samples)."""
    outputs = network(inputs).unflatten(2, (-1, STEP_SAMPLES))
    return outputs.transpose(1, 2).flatten(2).log_softmax(2)


def fit(averages: Sequence[Average], steps: int = STEPS, seed: int = 0) -> Model:
    torch.manual_seed(seed)
    inputs, marks = map(torch.from_numpy, examples(averages, steps * BATCH, np.random.default_rng(seed)))
    network = Convolutions(STEP_INPUTS, CHANNELS, DILATIONS, STEP_OUTPUTS)
    places, blur = torch.arange(VIEW_SAMPLES), torch.tensor(2 * BLUR_SAMPLES)[:, None]

    def loss(step: int) -> torch.Tensor:
        rows = slice(step * BATCH, (step + 1) * BATCH)
        known = (marks[rows] > 0) & (marks[rows] < VIEW_SAMPLES - 1)
        truth = (-0.5 * ((places - marks[rows].nan_to_num()[..., None]) / blur) ** 2).clamp(min=-30).softmax(2)
        errors = -(truth * log_probabilities(network, inputs[rows].float())).sum(2)
        return (errors * known * torch.tensor(IMPORTANCE)).mean()

    optimise(network, loss, steps)
    return Model(DELINEATOR_CONTRACT, network.layers())
