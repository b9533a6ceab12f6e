"""Trains the spike, QRS, label, wave and rhythm models, on all patients and without each fold of them.

    python -m replay.train --data DIR

It rewrites their weights in qtvlive/engine/models/weights/ and replay/folds/, in about 20 minutes on two cores. It
needs the `train` extra, and the records of replay/cohorts/development.csv. Run replay.validate afterwards.
"""

from qtvlive.engine.rhythm.wave_view import WAVE_CONTRACT
from qtvlive.engine.signal.spikes import SPIKE_CONTRACT, SPIKE_SHAPE_CONTRACT
from replay.training.cases import recorded_case
from replay.training.command import made_with, training_records
from replay.training.fitting import CLASSIFIERS
from replay.training.patients import save
from replay.training.rounds import COPIES, SPLITS, train

COMMAND = "python -m replay.train --data DIR"
TRAINING_DATA = (
    "The {} records of replay/cohorts/development.csv, copies of them altered with noise from nstdb, "
    "and simulated hearts, pacemakers and compressions"
)


def main() -> None:
    records = training_records(__doc__, *COPIES)
    origin, models = made_with(records), train([case for case in map(recorded_case, records) if case], print)
    for contract in (*CLASSIFIERS, WAVE_CONTRACT, SPIKE_CONTRACT, SPIKE_SHAPE_CONTRACT):
        shipped, *by_fold = (models[split].by_name[contract.name] for split in SPLITS)
        databases = [name for name, copies in COPIES.items() if copies.spikes or "spike" not in contract.name]
        save(shipped, by_fold, TRAINING_DATA.format(", ".join(databases)), COMMAND, origin)


if __name__ == "__main__":
    main()
