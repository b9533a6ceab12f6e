"""The three small classifiers: one hidden layer over features that do not depend on gain or polarity.

replay/train.py makes their weights, and docs/methods.md says what each one sees.
"""

import json
import math
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from qtvlive.detect.state import NETWORK_LOG, NETWORK_UNITS, Leads, Record
from qtvlive.detect.vectors import ZERO, Vector, clip, fill
from qtvlive.jit import kernel, view_kernel

NETWORKS = ("qrs_network", "label_network", "rhythm_network")
STAND_IN_WEIGHT = 0.04
Weights = Mapping[str, Mapping[str, Any]]


@cache
def trained_weights() -> Weights:
    files = resources.files(__package__) / "weights"
    return {name: json.loads((files / f"{name}.json").read_text()) for name in NETWORKS}


def install_weights(core: Record, weights: Weights) -> None:
    for name in NETWORKS:
        for layer, values in weights[name].items():
            core[name][layer][tuple(map(slice, np.shape(values)))] = values


@view_kernel
def next_inputs(network: Record) -> Vector:
    """The row to fill before `evaluate`."""
    inputs: Vector = network.inputs[network.calls % NETWORK_LOG]
    fill(inputs, 0.0)
    return inputs


@kernel
def evaluate(network: Record, position: float) -> None:
    inputs, units = network.inputs[network.calls % NETWORK_LOG], network.units
    network.positions[network.calls % NETWORK_LOG] = position
    network.calls += 1
    for unit in range(NETWORK_UNITS):
        units[unit] = network.hidden_bias[unit]
    for index in range(len(inputs)):
        value = inputs[index]
        for unit in range(NETWORK_UNITS):
            units[unit] += value * network.hidden[index, unit]


@kernel
def log_odds(network: Record, output: int) -> float:
    total = network.output_bias[output]
    for unit in range(NETWORK_UNITS):
        total += network.output[output, unit] * max(network.units[unit], ZERO)
    return float(total)


@kernel
def probability(odds: float) -> float:
    return 1 / (1 + math.exp(-clip(odds, -30.0, 30.0)))


@kernel
def pool_leads(leads: Leads, best: int, count: int, inputs: Vector) -> None:
    """Fill 2 x count inputs with the best lead's features and the weighted mean of the others', for any lead count.

    The best lead has a small part in that mean too, so that it stands in for others that are useless or absent.
    """
    total = 1 - leads[best].weight + STAND_IN_WEIGHT
    for index in range(len(leads)):
        share = (STAND_IN_WEIGHT if index == best else leads[index].weight) / total
        for feature in range(count if share > 0 else 0):
            inputs[count + feature] += share * leads[index].features[feature]
    for feature in range(count):
        inputs[feature] = leads[best].features[feature]
