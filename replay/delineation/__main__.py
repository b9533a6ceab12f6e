"""Trains the delineator, on all patients and without each fold of them.

    python -m replay.delineation --data DIR

It rewrites its weights in qtvlive/engine/models/weights/ and replay/folds/, in about ten minutes on two cores. It
needs the `train` extra, and the records of replay/cohorts/development.csv. Then run replay.validate.
"""

from collections.abc import Sequence

import numpy as np

from qtvlive.engine.facade import trained_models
from qtvlive.engine.models.contract import Model
from replay.delineation.averages import SIMULATED, Average, recorded_averages, simulated_average
from replay.delineation.fitting import fit
from replay.delineation.strips import CART, Strip, labelled_averages, strip_of
from replay.training.command import made_with, training_parser, training_records
from replay.training.patients import fold_of, save
from replay.training.rounds import SPLITS, in_parallel

COMMAND = "python -m replay.delineation --data DIR"
TRAINING_DATA = (
    "The ludb, qtdb, ecg-arrhythmia and ecgrdvq records of replay/cohorts/development.csv, the last two model-labelled "
    "but for their QT; altered copies; and simulated hearts"
)
SIMULATED_HEARTS, FIRST_STEPS = 200, 1500


def fit_without(averages: Sequence[Average], strips: Sequence[Strip], fold: int | None) -> Model:
    """The first delineator, which labels the strips, has not seen that fold either."""
    marked = [each for each in averages if each.record == SIMULATED or fold_of(each.record) != fold]
    first = trained_models().replaced(fit(marked, FIRST_STEPS))
    return fit(marked + labelled_averages([each for each in strips if fold_of(each.ecg.record) != fold], first))


def main() -> None:
    random = np.random.default_rng(0)
    records = training_records(training_parser(__doc__), "qtdb", "ludb", CART, "ecgrdvq")
    origin, marked = made_with(records), [each for each in records if each.name.startswith(("qtdb", "ludb"))]
    averages = [each for record in marked for each in recorded_averages(record)]
    averages += [simulated_average(random) for _ in range(SIMULATED_HEARTS)]
    strips = [strip_of(record) for record in records[len(marked) :]]
    shipped, *by_fold = in_parallel(lambda number: fit_without(averages, strips, SPLITS[number]), len(SPLITS))
    save(shipped, by_fold, TRAINING_DATA, COMMAND, origin)


if __name__ == "__main__":
    main()
