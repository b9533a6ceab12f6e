"""Beats, wave marks and alarms as WFDB annotation files, which open beside the record that they were found in."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from qtvlive.ascii_json import escaped
from qtvlive.events import Alarm, Beat
from qtvlive.store.absences import CAUSES, UNALARMED
from qtvlive.store.case import Case
from qtvlive.store.files import write_whole
from qtvlive.text import file_name, origin_remark

_SYMBOLS = {"N": "N", "S": "S", "V": "V", "P": "/"}  # anything else is Q
_COMMENT = '"'
_QRS, _T = 1, 2
_LONGEST_NOTE = 250
_TICKS_PER_S = 1000.0  # where there is no sampling rate


class _Mark(NamedTuple):
    time_s: float
    symbol: str
    note: str = ""
    wave: int = 0  # whose onset or end it is, numbered as in the QT Database


def write_annotations(case: Case, beats: Sequence[Beat], folder: Path) -> dict[Path, int]:
    """Returns the files, and how many beats, alarms or waves each holds."""
    waves = [mark for beat in beats for mark in _waves(beat)]
    contents = {
        "beats": ([*map(_peak, beats), *_fibrillation(case)], len(beats)),
        "alarms": (list(_alarms(case)), len(case.alarms)),
        "waves": (waves, sum(mark.symbol not in "()" for mark in waves)),
    }
    written = {}
    for annotator, (marks, count) in contents.items():
        path = folder / f"{file_name(case.record)}.{annotator}"
        write_whole(path, _encoded(case, marks))
        written[path] = count
    return written


def provenance(case: Case) -> str:
    facts = f"labelled by qtvlive {case.version}", origin_remark(case.origin), *case.followed
    return "; ".join(filter(None, facts))


def alarm_remark(case: Case, alarm: Alarm) -> str:
    """Its priority, the reviewer's verdict if there is one, and its detail."""
    judged = f" (judged {case.verdicts[alarm].verdict})" if alarm in case.verdicts else ""
    return f"{alarm.priority}{judged} {alarm.detail or ''}"


def _peak(beat: Beat) -> _Mark:
    return _Mark(beat.time_s, _SYMBOLS.get(beat.label, "Q"))


def _fibrillation(case: Case) -> Iterator[_Mark]:
    """WFDB's tools let an open episode run to the record's end, which may lie beyond what was analysed."""
    for alarm in case.alarms:
        if alarm.kind == "vf" and not case.is_false(alarm):
            yield _Mark(alarm.raised_s, "[")
            yield _Mark(case.end_s, "]", "still in VF") if alarm.cleared_s is None else _Mark(alarm.cleared_s, "]")


def _waves(beat: Beat) -> Iterator[_Mark]:
    if beat.qrs_onset_s is None:
        return
    yield _Mark(beat.qrs_onset_s, "(", wave=_QRS)
    yield _peak(beat)
    if beat.qrs_ms is not None:
        yield _Mark(beat.qrs_onset_s + beat.qrs_ms / 1000, ")", wave=_QRS)
    if beat.t_peak_s is not None:
        yield _Mark(beat.t_peak_s, "t")
    if beat.t_end_s is not None:
        yield _Mark(beat.t_end_s, ")", wave=_T)


def _alarms(case: Case) -> Iterator[_Mark]:
    """Comments, not rhythm marks: an alarm comes some seconds after its rhythm began, and several may overlap."""
    test = "" if case.origin == "live" else "TEST "
    for start_s, end_s, cause in case.absences:
        if cause in UNALARMED:
            yield _Mark(start_s, _COMMENT, f"{CAUSES[cause].lower()} for {end_s - start_s:.1f} s")
    for alarm in case.alarms:
        yield _Mark(alarm.raised_s, _COMMENT, f"{test}{alarm.kind} raised {alarm_remark(case, alarm)}")
        if alarm.cleared_s is not None:
            yield _Mark(alarm.cleared_s, _COMMENT, f"{test}{alarm.kind} cleared")


def _encoded(case: Case, marks: list[_Mark]) -> bytes:
    fs = case.segments[0].fs or _TICKS_PER_S
    # At sample 1, as readers take a comment at sample 0 for a definition and hide it.
    marks = sorted(
        [_Mark(case.record_start_s + 1 / fs, _COMMENT, provenance(case)), *marks], key=lambda mark: mark.time_s
    )
    samples = np.array([max(0, round((mark.time_s - case.record_start_s) * fs)) for mark in marks])
    notes = [mark.note and escaped(mark.note.strip())[:_LONGEST_NOTE] for mark in marks]  # a line of ASCII
    with tempfile.TemporaryDirectory() as scratch:  # wfdb takes few record names, and sets no permissions
        symbols, waves = [mark.symbol for mark in marks], np.array([mark.wave for mark in marks])
        wfdb.wrann("a", "b", samples, symbols, num=waves, aux_note=notes, fs=fs, write_dir=scratch)
        return Path(scratch, "a.b").read_bytes()
