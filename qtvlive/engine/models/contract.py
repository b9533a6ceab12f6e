"""A model is a contract: its weights name their inputs and outputs, and say what made them.

NAME.npz holds the weights, and NAME.json the manifest. Both are checked against the code whenever they are loaded.
"""

import hashlib
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from qtvlive.engine.models.network import CHANNELS, Layer
from qtvlive.engine.records import Vector, aligned

WEIGHTS_FOLDER = Path(__file__).parent / "weights"


class ModelError(RuntimeError):
    """Weights that are damaged, or were made for other code."""


class Contract(NamedTuple):
    """What a stage gives a model, and what it reads from it."""

    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    steps: int = 1  # in time, each with all those inputs and outputs


class LayerWeights(NamedTuple):
    """See `Layer`."""

    weights: Vector  # shape (taps * inputs, outputs)
    biases: Vector
    taps: int = 1
    dilation: int = 1
    residual: bool = False

    def stacked(self) -> Vector:
        return np.vstack([self.weights, self.biases]).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Model:
    contract: Contract
    layers: Sequence[LayerWeights]
    training_data: str = ""
    command: str = ""
    made_with: Mapping[str, str] = field(default_factory=dict)  # the commit, a hash of the data, and libraries

    def __post_init__(self) -> None:
        width, steps = len(self.contract.inputs), self.contract.steps
        for number, layer in enumerate(self.layers, 1):
            outputs = len(layer.biases)
            convolves = layer.taps in (1, 3) and max(width, outputs) <= CHANNELS
            runs = (layer.taps, layer.residual) == (1, False) if steps == 1 else convolves
            joins = layer.weights.shape == (layer.taps * width, outputs) and (width == outputs or not layer.residual)
            if not (runs and joins and np.isfinite(layer.stacked()).all()):
                raise ModelError(f"layer {number} of the {self.contract.name} model does not fit its {width} inputs")
            width = outputs
        if width != len(self.contract.outputs):
            raise ModelError(f"the {self.contract.name} model has {width} outputs, for {self.contract.outputs}")

    def save(self, folder: Path = WEIGHTS_FOLDER) -> None:
        path = folder / f"{self.contract.name}.npz"
        np.savez_compressed(path, *(layer.stacked() for layer in self.layers))
        manifest = {
            "training_data": self.training_data,
            "command": self.command,
            "made_with": self.made_with,
            "sha256": hashlib.sha256(path.read_bytes()).hexdigest(),
            "layers": [f"{each.taps} {each.dilation} {each.residual:d}" for each in self.layers],
            "steps": self.contract.steps,
            "inputs": self.contract.inputs,
            "outputs": self.contract.outputs,
        }
        path.with_suffix(".json").write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, contract: Contract, folder: Path = WEIGHTS_FOLDER) -> Self:
        path = folder / f"{contract.name}.npz"
        try:
            manifest, stored = json.loads(path.with_suffix(".json").read_bytes()), path.read_bytes()
            _check(contract, manifest, stored)
            with np.load(io.BytesIO(stored)) as arrays:
                layers = [_layer(*pair) for pair in zip(arrays.values(), manifest["layers"], strict=True)]
            return cls(contract, layers, manifest["training_data"], manifest["command"], manifest["made_with"])
        except (OSError, KeyError, ValueError) as error:
            raise ModelError(f"cannot load the model {path} ({error!r}); install qtvlive again") from None


def _layer(stacked: Vector, form: str) -> LayerWeights:
    taps, dilation, residual = map(int, form.split())
    return LayerWeights(stacked[:-1], stacked[-1], taps, dilation, bool(residual))


def _check(contract: Contract, manifest: dict[str, Any], stored: bytes) -> None:
    if hashlib.sha256(stored).hexdigest() != manifest["sha256"]:
        raise ValueError("the weights are not those that the manifest describes")
    for side in ("inputs", "outputs", "steps"):
        for ours, theirs in zip_longest(
            np.ravel(getattr(contract, side)), np.ravel(manifest[side]), fillvalue="nothing"
        ):
            if ours != theirs:
                raise ModelError(
                    f"among the {side} of the {contract.name} model, the code has {ours} where the weights have "
                    f"{theirs}; train it again with `{manifest['command']}`"
                )


class Models:
    """Several models in the arrays that kernels read. Those are read-only, so any number of beds can share them."""

    def __init__(self, models: Iterable[Model]) -> None:
        self.by_name = {model.contract.name: model for model in models}
        depth = max(len(model.layers) for model in self.by_name.values())
        self.layers, parts = np.zeros((len(self.by_name), depth), Layer.dtype), list[Vector]()
        self.widest = 0
        for row, model in zip(self.layers, self.by_name.values(), strict=True):
            for number, layer in enumerate(model.layers):
                inputs, outputs = len(layer.weights) // layer.taps, len(layer.biases)
                row[number] = (inputs, outputs, layer.taps, layer.dilation, layer.residual, sum(map(len, parts)))
                width = CHANNELS if model.contract.steps > 1 else outputs
                part = np.pad(layer.stacked(), ((0, 0), (0, width - outputs))).ravel()
                parts.append(np.pad(part, (0, -len(part) % CHANNELS)))
                self.widest = max(self.widest, model.contract.steps * max(inputs, width))
        self.weights = aligned(np.concatenate(parts))
        self.layers.flags.writeable = self.weights.flags.writeable = False

    def new_work(self) -> Vector:
        """For `Network.work`."""
        return aligned(np.zeros((2, self.widest), np.float32))

    def replaced(self, *models: Model) -> "Models":
        """The same, with these in the place of their namesakes."""
        for model in models:
            if model.contract not in (own.contract for own in self.by_name.values()):
                raise ModelError(f"no stage has the contract of this {model.contract.name} model; train it again")
        return Models([*self.by_name.values(), *models])
