"""Trains the delineator, on all patients and without each fold of them.

    python -m replay.delineation --data DIR

It rewrites its weights in qtvlive/engine/models/weights/ and replay/folds/, in about twenty minutes on two cores. It
needs the `train` extra, and the ludb and qtdb records of replay/cohorts/development.csv. Then run replay.validate.
"""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from qtvlive.engine.models.contract import Model
from replay.delineation.averages import SIMULATED, Average, recorded_averages, simulated_average
from replay.delineation.fitting import fit
from replay.training.command import made_with, training_parser, training_records
from replay.training.patients import FOLDS, fold_of, save

COMMAND = "python -m replay.delineation --data DIR"
TRAINING_DATA = "The ludb and qtdb records of replay/cohorts/development.csv, altered copies, and simulated hearts"
SIMULATED_HEARTS = 200


def fit_without(averages: Sequence[Average], fold: int | None) -> Model:
    return fit([each for each in averages if each.record == SIMULATED or fold_of(each.record) != fold])


def main() -> None:
    random = np.random.default_rng(0)
    records = training_records(training_parser(__doc__), "qtdb", "ludb")
    origin, averages = made_with(records), [each for record in records for each in recorded_averages(record)]
    averages += [simulated_average(random) for _ in range(SIMULATED_HEARTS)]
    with ProcessPoolExecutor() as pool:
        shipped, *by_fold = pool.map(partial(fit_without, averages), [None, *range(FOLDS)])
    save(shipped, by_fold, TRAINING_DATA, COMMAND, origin)


if __name__ == "__main__":
    main()
