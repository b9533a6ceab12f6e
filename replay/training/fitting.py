"""Fits the networks. Each question gets hidden units of its own, and those of one network are laid side by side."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import block_diag
from scipy.special import expit
from torch.nn.functional import binary_cross_entropy_with_logits

from qtvlive.engine.models.contract import Contract, LayerWeights, Model, Models
from qtvlive.engine.pipeline import CONTRACTS
from qtvlive.engine.rhythm.wave_view import WAVE_CONTRACT, WAVE_INPUTS, WAVE_OUTPUTS
from qtvlive.engine.timing import HOP_TICKS
from replay.training.examples import Examples
from replay.training.networks import Dense, optimise


class Question(NamedTuple):
    """How one output of a model is fitted."""

    units: tuple[int, ...]
    decay: float
    blur: float  # the SD of the noise on its inputs
    miss_cost: float = 1.0  # of a wrong no, against a wrong yes
    steps: int = 4000
    members: int = 1  # networks whose answers are averaged, as each errs on other patients


# Few patients have PVCs or VT, so decay and blur are strong for those. To call VF a VT is the worse mistake,
# and so is to lose a true run.
QUESTIONS = {
    "beat": Question((64, 24), 0.01, 0.12, 0.9, 20_000),
    "pvc": Question((48, 24), 0.3, 0.25, members=2),
    "pac": Question((48, 24), 0.3, 0.1, 3.5, members=2),
    "ventricular": Question((32,), 0.2, 0.3, 1.6, 3500, members=3),
    "fibrillating": Question((8,), 3.0, 0.3, 2.7, 2000),
    "genuine": Question((20,), 1.0, 0.25, 2.5, 2500, members=3),
}
BATCH = 512
EASY, EASY_KEPT = 0.02, 0.15
# Rough linear rules to start from: a beat is big and on time, a PVC unlike and early, and VF restless.
FIRST_RULES = {
    "qrs": {
        "best.fast_over_level": 1.5,
        "best.slow_over_level": 2,
        "best.fast_over_noise": 1,
        "best.slow_over_noise": 1,
        "best.slow_over_after": 1,
        "since_over_usual": 1.5,
    },
    "label": {"best.like_dominant": -6, "rr_over_usual": -4, "width_over_dominant": 3, "bias": 3},
    "rhythm": {"wild.restlessness": 6, "bias": -3},
}
CLASSIFIERS = [contract for contract in CONTRACTS if contract.name in FIRST_RULES]


def first_models(spike_models: Sequence[Model]) -> Models:
    def linear(contract: Contract) -> Model:
        rule, weights = dict(FIRST_RULES[contract.name]), np.zeros((len(contract.inputs), len(contract.outputs)))
        biases = np.full(len(contract.outputs), rule.pop("bias", 0.0))
        for name, slope in rule.items():
            weights[contract.inputs.index(name)] = slope
        return Model(contract, [LayerWeights(weights, biases)])

    mute = Model(
        WAVE_CONTRACT,
        [LayerWeights(np.zeros((WAVE_INPUTS, WAVE_OUTPUTS)), np.repeat([0.0, 0, -20, 0, -20], HOP_TICKS))],
    )
    made = {model.contract: model for model in [*map(linear, CLASSIFIERS), mute, *spike_models]}
    return Models(made.get(contract) or Model.load(contract) for contract in CONTRACTS)


def thinned(question: str, examples: Examples, models: Models, random: np.random.Generator) -> Examples:
    """Of the examples that are easy already, a few stand for the rest."""
    model = next(model for model in models.by_name.values() if question in model.contract.outputs)
    values = examples.inputs
    for number, layer in enumerate(model.layers):
        values = (values.clip(0) if number else values) @ layer.weights + layer.biases
    easy = abs(expit(values[:, model.contract.outputs.index(question)]) - examples.truth) < EASY
    share = np.where(easy, EASY_KEPT, 1.0)
    kept = (examples.weight > 0) & (random.random(len(share)) < share)
    return Examples(examples.inputs[kept], examples.truth[kept], (examples.weight / share)[kept])


def fit(examples: Mapping[str, Sequence[Examples]]) -> list[Model]:
    return [
        Model(contract, _joined([fit_question(examples[name], QUESTIONS[name]) for name in contract.outputs]))
        for contract in CLASSIFIERS
    ]


def _joined(networks: Sequence[Sequence[LayerWeights]]) -> list[LayerWeights]:
    """One network with the inputs that they share, and the outputs of all."""
    return [
        LayerWeights(
            block_diag(*(part.weights for part in same)) if number else np.hstack([part.weights for part in same]),
            np.hstack([part.biases for part in same]),
        )
        for number, same in enumerate(zip(*networks, strict=True))
    ]


def fit_question(parts: Sequence[Examples], question: Question) -> list[LayerWeights]:
    *hidden, last = _joined([_fit_member(parts, question, seed) for seed in range(question.members)])
    return [*hidden, LayerWeights(last.weights.mean(axis=1, keepdims=True), last.biases.mean(keepdims=True))]


def _fit_member(parts: Sequence[Examples], question: Question, seed: int) -> list[LayerWeights]:
    torch.manual_seed(seed)
    inputs, truth, weight = map(np.concatenate, zip(*parts, strict=True))
    weight = weight * np.where(truth, question.miss_cost, 1.0)
    rows = np.random.default_rng(seed).choice(len(truth), (question.steps, BATCH), p=weight / weight.sum())
    values, answers = torch.from_numpy(inputs), torch.from_numpy(truth).float()
    network = Dense(values, question.units, 1)

    def loss(step: int) -> torch.Tensor:
        log_odds = network(values[rows[step]], question.blur)[:, 0]
        size = sum(layer.weight.square().sum() for layer in network.body)
        return binary_cross_entropy_with_logits(log_odds, answers[rows[step]]) + question.decay / (2 * BATCH) * size

    optimise(network, loss, question.steps)
    return network.layers()
