"""Models that always give one answer, so that a test can reach the rule behind a classifier."""

import numpy as np

from qtvlive.engine.facade import trained_models
from qtvlive.engine.models.contract import LayerWeights, Model
from qtvlive.engine.pipeline import CONTRACTS


def always(**answers):
    """The trained models, but for those that answer these questions. An answer is a probability."""
    models = []
    for contract in CONTRACTS:
        if set(contract.outputs) & set(answers):
            sure = np.array([answers[name] for name in contract.outputs]).clip(1e-4, 1 - 1e-4)
            weights = np.zeros((len(contract.inputs), len(sure)))
            models.append(Model(contract, [LayerWeights(weights, np.log(sure / (1 - sure)))]))
    return trained_models().replaced(*models)


def unsure(lean=0.0):
    """The trained models, with a rhythm model that is never sure. `lean` is added to its log odds."""
    model = trained_models().by_name["rhythm"]
    *hidden, last = model.layers
    faint = LayerWeights(0.1 * last.weights, 0.1 * last.biases + lean)
    return trained_models().replaced(Model(model.contract, [*hidden, faint]))
