"""Beats and alarms as WFDB annotation files, which open beside the record that they were found in."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from qtvlive.recording.files import write_whole
from qtvlive.study.case import Case
from qtvlive.text import file_name, origin_remark

_SYMBOLS = {"N": "N", "S": "S", "V": "V", "P": "/"}  # anything else is Q
_COMMENT = '"'
_LONGEST_NOTE = 250
_TICKS_PER_S = 1000.0  # where there is no sampling rate


class _Mark(NamedTuple):
    time_s: float
    symbol: str
    note: str = ""


def write_annotations(case: Case, folder: Path) -> dict[Path, int]:
    """Returns the files, and how many beats or alarms each holds."""
    beats = [_Mark(beat.time_s, _SYMBOLS.get(beat.label, "Q")) for beat in case.beats]
    written = {}
    for annotator, marks, count in (("beats", beats, len(beats)), ("alarms", list(_alarms(case)), len(case.alarms))):
        path = folder / f"{file_name(case.record)}.{annotator}"
        write_whole(path, _encoded(case, marks))
        written[path] = count
    return written


def _alarms(case: Case) -> Iterator[_Mark]:
    """Comments, not rhythm marks: an alarm comes some seconds after its rhythm began, and several may overlap."""
    test = "" if case.origin == "live" else "TEST "
    for alarm in case.alarms:
        yield _Mark(alarm.raised_s, _COMMENT, f"{test}{alarm.kind} raised {alarm.priority} {alarm.detail or ''}")
        if alarm.cleared_s is not None:
            yield _Mark(alarm.cleared_s, _COMMENT, f"{test}{alarm.kind} cleared")


def _encoded(case: Case, marks: list[_Mark]) -> bytes:
    fs = case.fs or _TICKS_PER_S
    origin = "; ".join(filter(None, (f"labelled by qtvlive {case.version}", origin_remark(case.origin))))
    # At sample 1, as readers take a comment at sample 0 for a definition and hide it.
    marks = sorted([_Mark(case.record_start_s + 1 / fs, _COMMENT, origin), *marks], key=lambda mark: mark.time_s)
    samples = np.array([max(0, round((mark.time_s - case.record_start_s) * fs)) for mark in marks])
    notes = [mark.note and json.dumps(mark.note.strip())[1:-1][:_LONGEST_NOTE] for mark in marks]  # a line of ASCII
    with tempfile.TemporaryDirectory() as scratch:  # wfdb takes few record names, and sets no permissions
        wfdb.wrann("a", "b", samples, [mark.symbol for mark in marks], aux_note=notes, fs=fs, write_dir=scratch)
        return Path(scratch, "a.b").read_bytes()
