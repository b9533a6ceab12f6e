"""Trains the AF model on RR series, on all patients and without each fold of them.

    python -m replay.fibrillation --data DIR

It rewrites its weights in qtvlive/engine/models/weights/ and replay/folds/, in about two minutes. It needs the `train`
extra, and the afdb, ltafdb and mitdb records of replay/cohorts/development.csv. Run replay.validate afterwards.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from qtvlive.engine.facade import network_of
from qtvlive.engine.models.contract import LayerWeights, Model, Models
from qtvlive.engine.patterns.fibrillation import AF_CONTRACT
from qtvlive.engine.patterns.stage import Patterns, name_patterns
from qtvlive.engine.pipeline import CONTRACTS
from qtvlive.engine.records import new_records
from qtvlive.spans import inside
from replay.training.command import made_with, training_parser, training_records
from replay.training.examples import Examples
from replay.training.fitting import Question, fit_question
from replay.training.patients import FOLDS, fold_of, save
from replay.training.series import Series, rows_at, series_of

COMMAND = "python -m replay.fibrillation --data DIR"
TRAINING_DATA = (
    "The beats of the afdb, ltafdb and mitdb records of replay/cohorts/development.csv, and simulated series"
)
DATABASES = ("afdb", "ltafdb", "mitdb")
QUESTION = Question((32,), 0.3, 0.1, steps=10_000)
EXAMPLES_KEPT, SIMULATED_SERIES, SETTLING_S = 20_000, 150, 6.0  # the first is for each record


def simulated_series(random: np.random.Generator) -> Series:
    """Marked sinus arrhythmia, as in the young, whom the databases lack. Some have early beats, or spells of AF."""
    count, rr_s = 1500, random.uniform(0.6, 1.3)
    breaths = np.cumsum(rr_s / random.uniform(2.8, 9) * np.exp(random.normal(0, random.uniform(0.05, 0.3), count)))
    depth = random.uniform(0.02, 0.16) * np.exp(np.convolve(random.normal(0, 0.1, count), np.ones(8), "same"))
    slow = np.convolve(random.normal(0, random.uniform(0.002, 0.02), count), np.hanning(9), "same")
    intervals_s = rr_s * np.exp(depth * np.sin(2 * np.pi * breaths) + slow + random.normal(0, 0.008, count))
    early = np.flatnonzero(random.random(count - 1) < random.choice([0, 0, 0.05, 0.2]))
    intervals_s[early] *= random.uniform(0.55, 0.8) + random.normal(0, 0.03, len(early))
    intervals_s[early + 1] *= random.uniform(1, 1.3)
    starts, beats = np.arange(150, count - 100, 300) if random.random() < 0.4 else [], random.integers(50, 100)
    for start in starts:
        shape, least_s = random.uniform(2, 8), random.uniform(0.3, 0.5)
        intervals_s[start : start + beats] = least_s + random.gamma(shape, random.uniform(0.2, 0.5) / shape, beats)
    times_s = intervals_s.cumsum()
    spells = [(times_s[start], times_s[start + beats]) for start in starts]
    return Series("simulated", rows_at(times_s, np.zeros(count, bool)), spells, [])


def with_model(model: Model) -> Models:
    return Models(model if contract == AF_CONTRACT else Model.load(contract) for contract in CONTRACTS)


def examples_of(series: Series, random: np.random.Generator) -> Iterator[Examples]:
    """With the PVCs labelled, as the engine has them, and without, as a table of RR has."""
    width = 1 + len(AF_CONTRACT.inputs)
    mute = with_model(Model(AF_CONTRACT, [LayerWeights(np.zeros((width - 1, 1)), np.zeros(1))]))
    for rows in (series.rows, rows_at(series.rows["time_s"], np.zeros(len(series.rows), bool))):
        network = network_of(AF_CONTRACT, mute, 2 + width * len(rows))
        name_patterns(new_records(Patterns, 1), rows.copy(), *network)
        calls = network.log[1 : 1 + int(network.log[0])].reshape(-1, width)
        calls, count = calls[random.permutation(len(calls))[:EXAMPLES_KEPT]], len(calls)
        edges = [(edge, edge + SETTLING_S) for span in series.af for edge in span]
        known = ~inside(calls[:, 0], series.flutter + edges)
        yield Examples(
            calls[:, 1:].astype(np.float32),
            inside(calls[:, 0], series.af),
            known * max(count / EXAMPLES_KEPT, 1) ** 0.5,
        )


def fit(examples: Sequence[tuple[str, Examples]], left_out: int | None) -> Model:
    parts = [part for name, part in examples if name == "simulated" or fold_of(name) != left_out]
    return Model(AF_CONTRACT, fit_question(parts, QUESTION))


def main() -> None:
    random = np.random.default_rng(0)
    records = training_records(training_parser(__doc__), *DATABASES)
    origin, every = made_with(records), [*map(series_of, records)]
    every += [simulated_series(random) for _ in range(SIMULATED_SERIES)]
    examples = [(series.name, part) for series in every for part in examples_of(series, random)]
    save(fit(examples, None), [fit(examples, fold) for fold in range(FOLDS)], TRAINING_DATA, COMMAND, origin)


if __name__ == "__main__":
    main()
