"""Reference labels, for scoring. They are read apart from the samples and never reach the engine."""

from pathlib import Path
from typing import NamedTuple

from qtvlive.errors import InputError
from qtvlive.sources.formats.base import blame_file


class Label(NamedTuple):
    """One annotation, with WFDB's symbol. A rhythm change is `+`, with a `note` such as `(VT`."""

    time_s: float
    symbol: str
    note: str = ""


def read_labels(record: Path, annotator: str = "atr") -> list[Label]:
    """The labels of the record that `resolve.find_file` found, in time order. Its signals need not be there."""
    import wfdb

    path = record.with_suffix(f".{annotator}")
    if not path.is_file():
        raise InputError(f"{record} has no labels: {path.name} is not beside it; fetch it or name another annotator")
    from qtvlive.sources.formats.wfdb import frame_rate

    with blame_file(path, "a WFDB annotation file"):
        marks = wfdb.rdann(str(record.with_suffix("")), annotator)
        fs = marks.fs or frame_rate(record)
        return [
            Label(sample / fs, symbol, note.rstrip("\0").strip())
            for sample, symbol, note in zip(marks.sample.tolist(), marks.symbol, marks.aux_note, strict=True)
        ]
