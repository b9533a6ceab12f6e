"""Trains the engine's three classifiers and its wave model, on all patients and without each fold of them.

    python -m replay.train --data DIR

It rewrites their weights in qtvlive/engine/models/weights/ and replay/folds/, in about half an hour on two cores. It
needs the `train` extra, and the records of replay/cohorts/development.csv. Run replay.validate afterwards.
"""

from qtvlive.engine.rhythm.wave_view import WAVE_CONTRACT
from replay.training.cases import recorded_case
from replay.training.command import training_records
from replay.training.fitting import CLASSIFIERS
from replay.training.patients import save
from replay.training.rounds import COPIES, SPLITS, train

COMMAND = "python -m replay.train --data DIR"
TRAINING_DATA = (
    f"The {', '.join(COPIES)} records of replay/cohorts/development.csv, copies of them altered with noise from nstdb, "
    "and simulated hearts"
)


def main() -> None:
    models = train([case for case in map(recorded_case, training_records(__doc__, *COPIES)) if case], print)
    for contract in (*CLASSIFIERS, WAVE_CONTRACT):
        shipped, *by_fold = (models[split].by_name[contract.name] for split in SPLITS)
        save(shipped, by_fold, TRAINING_DATA, COMMAND)


if __name__ == "__main__":
    main()
