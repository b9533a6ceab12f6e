"""The beats of an annotation file as a table of beats, for records that come without a signal."""

from pathlib import Path

import numpy as np

from qtvlive.errors import InputError
from qtvlive.events import Beat
from qtvlive.research.beat_table import LABELS, BeatTable, in_span
from qtvlive.research.references import References
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.formats.labels import read_labels
from qtvlive.store.absences import LONGEST_RR_S


def read_marked_beats(record: Path, annotator: str, options: SourceOptions | None = None) -> BeatTable:
    """They have RR and a label, and no QT. Of the options, only the span applies."""
    times_s, symbols = References(read_labels(record, annotator)).beats()
    if not symbols:
        raise InputError(f"{record.with_suffix(f'.{annotator}')} marks no beats; name another annotator")
    beats = []
    for time_s, rr_s, symbol in zip(times_s.tolist(), np.diff(times_s, prepend=-np.inf).tolist(), symbols, strict=True):
        if rr_s > 0:  # a beat may be marked once in each signal
            rr_ms = 1000 * rr_s if rr_s <= LONGEST_RR_S else None
            beats.append(
                Beat(time_s, LABELS[symbol], rr_ms, None, None, None, None, None, None, False, "no QT", time_s)
            )
    note = f"the beats are those of .{annotator}, so the alarms and precursors that need QT or a signal are absent"
    return BeatTable(beats[in_span(beats, options or SourceOptions(), record)], None, [note])
