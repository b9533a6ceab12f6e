"""Fits the networks. Each question gets hidden units of its own, and those of one network are laid side by side."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from qtvlive.engine.models.contract import Contract, LayerWeights, Model, Models
from qtvlive.engine.pipeline import CONTRACTS
from qtvlive.engine.rhythm.wave_view import WAVE_CONTRACT, WAVE_INPUTS, WAVE_OUTPUTS
from qtvlive.engine.rhythm.waveform_features import SUREST
from qtvlive.engine.timing import HOP_TICKS
from replay.training.examples import Examples
from replay.validation.signals import Array

# For each question, which is a model's output: its hidden units, its weight decay, the SD of the noise that blurs
# its inputs, and the steps if not STEPS. Few patients have PVCs or VT, so decay and blur are strong for those.
QUESTIONS: dict[str, tuple[Any, ...]] = {
    "beat": ((48, 16), 0.003, 0.1, 15_000),
    "pvc": ((48, 24), 0.3, 0.25),
    "pac": ((48, 24), 0.2, 0.12),
    "ventricular": ((32,), 0.3, 0.4),
    "fibrillating": ((8,), 3.0, 0.3),
    "genuine": ((16,), 1.0, 0.5),
}
# Log odds that are added to an answer, where a miss is the worse mistake or a new patient's beats look less typical.
LEANINGS = {"pac": 1.4, "ventricular": 0.2}
# The rhythm model learns from few patients with VT, and the wave model errs on other ones, so the two are averaged.
OWN_SHARE = 0.6
SURELY_READABLE, DOUBT_COST = -3.5, 0.9  # log odds; tuned. Real VF lies under the first, and noise that mimics it above
WAVE_SHARES = {
    "ventricular": {"wild.ventricular": 0.25, "calm.ventricular": 0.15},
    "genuine": {"run.wild_ventricular": 0.3, "run.calm_ventricular": 0.1},
}
STEPS, BATCH, STAGES = 5000, 512, 20
LEAST_SPREAD = 0.05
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


def first_models() -> Models:
    def linear(contract: Contract) -> Model:
        rule, weights = dict(FIRST_RULES[contract.name]), np.zeros((len(contract.inputs), len(contract.outputs)))
        biases = np.full(len(contract.outputs), rule.pop("bias", 0.0))
        for name, slope in rule.items():
            weights[contract.inputs.index(name)] = slope
        return Model(contract, [LayerWeights(weights, biases)])

    mute = Model(
        WAVE_CONTRACT, [LayerWeights(np.zeros((WAVE_INPUTS, WAVE_OUTPUTS)), np.repeat([0.0, 0, -20, 0], HOP_TICKS))]
    )
    made = {model.contract: model for model in [*map(linear, CLASSIFIERS), mute]}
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
    models = []
    for contract in CLASSIFIERS:
        parts = [fit_question(examples[question], *QUESTIONS[question]) for question in contract.outputs]
        parts = [
            _with_wave_model(part, question, contract) for part, question in zip(parts, contract.outputs, strict=True)
        ]
        layers = [
            LayerWeights(
                (block_diag if number else _side_by_side)(*(part.weights for part in same)),
                np.hstack([part.biases for part in same]),
            )
            for number, same in enumerate(zip(*parts, strict=True))
        ]
        layers[-1].biases[:] += [LEANINGS.get(question, 0.0) for question in contract.outputs]
        models.append(Model(contract, layers))
    return models


def _with_wave_model(layers: list[LayerWeights], question: str, contract: Contract) -> list[LayerWeights]:
    """One more hidden unit passes its answers on, with a bias that keeps it unrectified. Another, its doubt."""
    if question not in WAVE_SHARES:
        return layers
    (hidden, last), shares = layers, [WAVE_SHARES[question].get(name, 0.0) for name in contract.inputs]
    doubt = [name == "wild.unreadable" for name in contract.inputs]
    return [
        LayerWeights(np.c_[hidden.weights, shares, doubt], np.r_[hidden.biases, SUREST, -SURELY_READABLE]),
        LayerWeights(np.r_[OWN_SHARE * last.weights, [[1.0], [-DOUBT_COST]]], OWN_SHARE * last.biases - SUREST),
    ]


def _side_by_side(*weights: Array) -> Array:
    return np.hstack(weights)


def fit_question(
    parts: Sequence[Examples], units: tuple[int, ...], decay: float, blur: float, steps: int = STEPS
) -> list[LayerWeights]:
    inputs, truth, weight = map(np.concatenate, zip(*parts, strict=True))
    centre, spread = inputs.mean(axis=0), inputs.std(axis=0) + LEAST_SPREAD
    inputs = (inputs - centre) / spread
    model = MLPClassifier(units, alpha=decay, batch_size=BATCH, random_state=0, max_iter=1, warm_start=True)
    random = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for left in range(STAGES, 0, -1):  # the step shrinks, so that the weights come to rest
            rows = random.choice(len(truth), steps * BATCH // STAGES, p=weight / weight.sum())
            blurred = inputs[rows] + blur * random.standard_normal((len(rows), len(centre)), np.float32)
            model.set_params(learning_rate_init=0.01 * (left / STAGES) ** 2).fit(blurred, truth[rows])
    first, *rest = map(LayerWeights, model.coefs_, model.intercepts_)
    weights = first.weights / spread[:, None] * (spread > 1.01 * LEAST_SPREAD)[:, None]  # a constant teaches nothing
    return [LayerWeights(weights, first.biases - centre @ weights), *rest]
