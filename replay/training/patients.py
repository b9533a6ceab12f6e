"""The split by patient that cross-validates whatever is trained, and the weights of each fold."""

import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from qtvlive.engine.models.contract import WEIGHTS_FOLDER, Contract, Model, Models
from qtvlive.engine.pipeline import CONTRACTS

FOLDS, FOLDS_FOLDER = 5, Path(__file__).resolve().parents[1] / "folds"
_SAME_PATIENT = {"vfdb/605": "vfdb/425", "vfdb/429": "vfdb/428", "vfdb/430": "vfdb/428", "mitdb/202": "mitdb/201"}
_SAME_PATIENT["cardially/110038_2"] = "cardially/110038"
_EXCERPTS = {r"qtdb/sel([12]\d\d)": r"mitdb/\1", r"svdb/(8\d\d)": r"qtdb/sel\1", r"nsrdb/(\d+)m?": r"qtdb/sel\1"}
_EXCERPTS[r"(ecgrdvq/s\d+)_.*"] = r"\1"


def fold_of(record: str) -> int:
    """The QT Database is cut from other databases, whose records therefore go with its own."""
    for pattern, source in _EXCERPTS.items():
        record = re.sub(f"^{pattern}$", source, record)
    return zlib.crc32(_SAME_PATIENT.get(record, record).encode()) % FOLDS


@cache
def stored(fold: int | None, *contracts: Contract) -> Models:
    """Those that have not seen that fold, or with None the shipped ones."""
    return Models(Model.load(each, WEIGHTS_FOLDER if fold is None else FOLDS_FOLDER / str(fold)) for each in contracts)


def models_without(record: str) -> Models:
    """Those that have not seen the record's patient."""
    return stored(fold_of(record), *CONTRACTS)


def save(
    shipped: Model, by_fold: Sequence[Model], training_data: str, command: str, made_with: Mapping[str, str]
) -> None:
    """`shipped` has seen every patient, and each of the others all but its fold."""
    replace(shipped, training_data=training_data, command=command, made_with=made_with).save()
    for fold, model in enumerate(by_fold):
        (folder := FOLDS_FOLDER / str(fold)).mkdir(parents=True, exist_ok=True)
        replace(
            model, training_data=f"{training_data}; without fold {fold}", command=command, made_with=made_with
        ).save(folder)
