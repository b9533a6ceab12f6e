"""Series of beats with their labelled AF, for training and scoring on RR alone."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from qtvlive.engine import codes
from qtvlive.engine.records import Vector
from qtvlive.research.records import ListedRecord
from qtvlive.research.references import read_references
from qtvlive.spans import Span


class Series(NamedTuple):
    name: str
    rows: Vector
    af: list[Span]
    flutter: list[Span]


def rows_at(times_s: Vector, pvcs: Vector) -> Vector:
    rows = np.zeros(len(times_s), codes.BeatRow.dtype)
    rows["time_s"], rows["rr_ms"] = times_s, 1000 * np.diff(times_s, prepend=np.nan).clip(0.02)
    rows["label"], rows["qt_ms"], rows["p_wave"] = codes.VENTRICULAR * pvcs, np.nan, np.nan
    return rows


def series_of(record: ListedRecord) -> Series:
    """The AF Database has its beats in a file of their own, with no types."""
    rhythms = read_references(Path(record.source))
    times_s, symbols = (
        read_references(Path(record.source), "qrs") if record.name.startswith("afdb") else rhythms
    ).beats()
    spans = (rhythms.rhythm_spans(frozenset({name}), times_s[-1]) for name in ("AFIB", "AFL"))
    return Series(record.name, rows_at(times_s, np.isin(symbols, list("VEr"))), *spans)
