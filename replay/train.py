"""Trains the spike, QRS, label, wave and rhythm models, on all patients and without each fold of them.

    python -m replay.train --data DIR [--keep-waves]

It rewrites their weights in qtvlive/engine/models/weights/ and replay/folds/, in about 25 minutes on two cores. It
needs the `train` extra, and the records of replay/cohorts/development.csv. Run replay.validate afterwards.
"""

from qtvlive.engine.rhythm.wave_view import WAVE_CONTRACT
from replay.training.cases import recorded_case
from replay.training.command import made_with, training_parser, training_records
from replay.training.fitting import CLASSIFIERS
from replay.training.patients import save, stored
from replay.training.rounds import COPIES, SPIKES, SPLITS, train

COMMAND, KEEP = "python -m replay.train --data DIR", "--keep-waves"
TRAINING_DATA = (
    "The {} records of replay/cohorts/development.csv, copies of them altered with noise from nstdb, "
    "and simulated hearts, pacemakers and compressions"
)


def main() -> None:
    parser = training_parser(__doc__)
    parser.add_argument(KEEP, action="store_true", help="keep the spike and wave models, which takes a third as long")
    records, keeps = training_records(parser, *COPIES), parser.parse_args().keep_waves
    origin, kept = made_with(records), {split: stored(split, *SPIKES, WAVE_CONTRACT) for split in SPLITS if keeps}
    models = train([case for case in map(recorded_case, records) if case], print, kept)
    for contract in CLASSIFIERS if keeps else (*CLASSIFIERS, WAVE_CONTRACT, *SPIKES):
        shipped, *by_fold = (models[split].by_name[contract.name] for split in SPLITS)
        databases = [name for name, copies in COPIES.items() if copies.spikes or contract not in SPIKES]
        save(
            shipped,
            by_fold,
            TRAINING_DATA.format(", ".join(databases)),
            f"{COMMAND} {KEEP}" if keeps else COMMAND,
            origin,
        )


if __name__ == "__main__":
    main()
