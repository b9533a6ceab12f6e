"""Reference labels, for scoring. They are read apart from the samples and never reach the engine."""

from pathlib import Path
from typing import NamedTuple

from qtvlive.errors import InputError
from qtvlive.sources.formats import aha
from qtvlive.sources.formats.base import blame_file


class Annotation(NamedTuple):
    """One annotation, with WFDB's symbol. A rhythm change is `+`, with a `note` such as `(VT`."""

    time_s: float
    symbol: str
    note: str = ""


def label_file(record: Path, annotator: str = "atr") -> Path | None:
    """Where the record's labels are, if it has any. An AHA record's own labels count as `atr`."""
    path = record.with_suffix(f".{annotator}")
    if path.is_file():
        return path
    with blame_file(record, "an AHA record"):
        return aha.label_file(record) if annotator == "atr" else None


def read_labels(record: Path, annotator: str = "atr") -> list[Annotation]:
    """The labels of the record that `resolve.find_file` found, in time order. Its signals need not be there."""
    path = label_file(record, annotator)
    if path is None:
        name = record.with_suffix(".ano" if record.suffix.lower() == ".cmp" else f".{annotator}").name
        raise InputError(f"{record} has no labels: {name} is not beside it; fetch it or name another annotator")
    with blame_file(path, "an annotation file"):
        if path.suffix != f".{annotator}":
            return [Annotation(sample / aha.FS, symbol) for sample, symbol in aha.read_labels(record, path)]
        return _wfdb_labels(record, annotator)


def _wfdb_labels(record: Path, annotator: str) -> list[Annotation]:
    import wfdb

    from qtvlive.sources.formats.wfdb import frame_rate

    marks = wfdb.rdann(str(record.with_suffix("")), annotator)
    fs = marks.fs or frame_rate(record.with_suffix(".hea") if record.suffix.lower() != ".hea" else record)
    return [
        Annotation(sample / fs, symbol, note.rstrip("\0").strip())
        for sample, symbol, note in zip(marks.sample.tolist(), marks.symbol, marks.aux_note, strict=True)
    ]
