"""Fits the networks. Each question gets hidden units of its own, and those of one network are laid side by side."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from qtvlive.detect.network import Weights
from qtvlive.detect.state import NETWORK_INPUTS
from replay.training.examples import Examples
from replay.validation.signals import Array

# For each network: its questions in the order of its outputs, each with its hidden units, weight decay,
# and the SD of the noise that blurs its inputs. There are few patients, so both are strong.
QUESTIONS = {
    "qrs_network": {"beat": (48, 0.01, 0.15)},
    "label_network": {"pvc": (24, 1.0, 0.1)},
    "rhythm_network": {"ventricular": (24, 0.4, 0.12), "fibrillating": (8, 3.0, 0.3), "genuine": (16, 2.0, 0.2)},
}
STEPS, BATCH = 5000, 512
EASY, EASY_KEPT = 0.02, 0.15


def first_weights() -> Weights:
    """Rough linear rules to start from: a beat is big and on time, a PVC unlike and early, and VF restless."""

    def linear(slopes: dict[int, float], bias: float, outputs: int) -> dict[str, Any]:
        hidden = np.zeros((NETWORK_INPUTS, 2))
        hidden[list(slopes)] = np.outer(list(slopes.values()), [1, -1])
        return {
            "hidden": hidden,
            "hidden_bias": [bias, -bias],
            "output": [[1, -1]] * outputs,
            "output_bias": [0] * outputs,
        }

    return {
        "qrs_network": linear({0: 1.5, 1: 2, 2: 1, 3: 1, 9: 1, 35: 1.5}, 0, 1),
        "label_network": linear({0: -6, 20: -4, 25: 3}, 3, 1),
        "rhythm_network": linear({3: 6}, -3, 3),
    }


def thinned(question: str, examples: Examples, weights: Weights, random: np.random.Generator) -> Examples:
    """Of the examples that are easy already, a few stand for the rest."""
    name = next(name for name, questions in QUESTIONS.items() if question in questions)
    layers, output = (
        {key: np.asarray(value) for key, value in weights[name].items()},
        list(QUESTIONS[name]).index(question),
    )
    units = (examples.inputs @ layers["hidden"] + layers["hidden_bias"]).clip(0)
    easy = abs(expit(units @ layers["output"][output] + layers["output_bias"][output]) - examples.truth) < EASY
    share = np.where(easy, EASY_KEPT, 1.0)
    kept = (examples.weight > 0) & (random.random(len(share)) < share)
    return Examples(examples.inputs[kept], examples.truth[kept], (examples.weight / share)[kept])


def fit(examples: Mapping[str, Sequence[Examples]]) -> Weights:
    weights = {}
    for name, questions in QUESTIONS.items():
        parts = [_fit_question(examples[question], *sizes) for question, sizes in questions.items()]
        hidden, hidden_bias, output, output_bias = zip(*parts, strict=True)
        layers = np.hstack(hidden), np.hstack(hidden_bias), block_diag(*output), np.hstack(output_bias)
        rounded = [np.round(layer.astype(float), 4).tolist() for layer in layers]
        weights[name] = dict(zip(("hidden", "hidden_bias", "output", "output_bias"), rounded, strict=True))
    return weights


def _fit_question(
    parts: Sequence[Examples], units: int, decay: float, blur: float
) -> tuple[Array, Array, Array, Array]:
    inputs, truth, weight = map(np.concatenate, zip(*parts, strict=True))
    centre, spread = inputs.mean(axis=0), inputs.std(axis=0) + 0.05
    inputs = (inputs - centre) / spread
    model = MLPClassifier((units,), alpha=decay, batch_size=BATCH, random_state=0, learning_rate_init=0.01)
    random = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for left in range(20, 0, -1):  # the step shrinks, so that the weights come to rest
            rows = random.choice(len(truth), STEPS * BATCH // 20, p=weight / weight.sum())
            blurred = inputs[rows] + blur * random.standard_normal((len(rows), len(centre)), np.float32)
            model.partial_fit(blurred, truth[rows], classes=[False, True])
            model._optimizer.learning_rate_init = 0.01 * (left / 20) ** 2
    (hidden, output), (hidden_bias, output_bias) = model.coefs_, model.intercepts_
    return hidden / spread[:, None], hidden_bias - (centre / spread) @ hidden, output.T, output_bias
