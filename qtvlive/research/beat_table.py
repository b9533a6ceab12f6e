"""A researcher's own or corrected series of RR, with or without QT, among them the beats.csv that `analyze` writes."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from qtvlive.engine.codes import BREAKS
from qtvlive.errors import InputError
from qtvlive.events import Beat
from qtvlive.research.sheet import Row, Sheet, has_header, is_error, read_sheet
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.leads import is_named_as_ecg
from qtvlive.store.frames import column
from qtvlive.stream import LATEST_S
from qtvlive.text import clock_seconds, clock_text

Column = NDArray[np.float64]
T = TypeVar("T")

_UNIT = r"(?:_?(?:intervals?|int))?(?:_(ms|msec|s|sec|seconds))?"
_NAMES = {
    "rr": re.compile(rf"r_?ri?{_UNIT}"),
    "qt": re.compile(rf"q_?t(?:_?end)?{_UNIT}"),
    "qt_peak": re.compile(rf"qt_?peak{_UNIT}"),
    "time": re.compile(rf"time{_UNIT}"),
    "respiration": re.compile(r"resp|respiration"),
    "edr": re.compile(r"edr|edr_mv|r_mv|r_amplitude"),
}
_USUAL_MS = {"rr": (200, 3000), "qt": (100, 1000), "qt_peak": (50, 900)}  # for the median
_ABSENT = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_TOTAL = re.compile(r"(total|sum|mean|average|median):?", re.IGNORECASE)
_YES_OR_NO = dict.fromkeys(("", "1", "1.0", "true", "yes"), True) | dict.fromkeys(("0", "0.0", "false", "no"), False)
# Ours, and WFDB's beat symbols.
LABELS = {
    symbol: label
    for label, same in {"N": "NLRBejn", "S": "SAaJ", "V": "VErF", "P": "P/f", "Q": "Q?"}.items()
    for symbol in same
}
_DAY_MS = 86_400_000
_POSSIBLE_MS = {"rr": (20, _DAY_MS), "qt": (20, 2000), "qt_peak": (20, 2000)}
_HOLE_RR = 1.5  # rows further apart than this many RR intervals have lost one between them
_STEPS_IN_RR = (0.5, 2)  # the usual step in time from row to row
_ROUNDING_MS = 1.5  # of a QT and its two marks, if all are written to 1 ms
_USUAL_ONSET_S = 0.04  # before the R peak, for a table that has no QRS onsets


@dataclass(frozen=True)
class BeatTable:
    """The beats are not yet screened by label and timing; `analyze_beats` does that."""

    beats: Sequence[Beat]
    respiration: Column | None
    notes: Sequence[str]

    @property
    def span(self) -> tuple[float, float]:
        return max(0.0, self.beats[0].time_s - (self.beats[0].rr_ms or 0) / 1000), self.beats[-1].time_s


def is_beat_table(text: str) -> bool:
    """Whether this file's header names RR, and no ECG."""
    path = Path(os.path.expanduser(text))
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    return has_header(path, _is_plainly_of_beats)


def read_beat_table(text: str, options: SourceOptions | None = None) -> BeatTable:
    """Of the options, only the span applies."""
    path = Path("/dev/stdin" if text == "-" else os.path.expanduser(text))
    sheet = _Sheet(path, read_sheet(path, _is_header, "an RR column, such as rr_ms", _is_free_text))
    rr, qt = sheet.interval("rr"), sheet.interval("qt")
    if np.isnan(qt).all():
        sheet.notes.append("there are no QT values, so only the rate, the rhythm and the ectopy are analysed")
    elif np.nanmedian(qt) >= np.nanmedian(rr):
        raise InputError(f"in {path} QT is longer than RR; check that the two columns are not swapped")
    beats = _beats(sheet, rr, qt)
    kept = in_span(beats, options or SourceOptions(), path)
    respiration = sheet.numbers(sheet.column("respiration"))[kept]
    return BeatTable(beats[kept], respiration if np.isfinite(respiration).any() else None, sheet.notes)


def _is_header(names: list[str]) -> bool:
    return any(map(_NAMES["rr"].fullmatch, names))


def _is_plainly_of_beats(names: list[str]) -> bool:
    """Without QT every column must be a beat's, as RR may be the rate of breathing beside a signal."""
    known = all(
        name in (*Beat._fields, "beat", "") or any(p.fullmatch(name) for p in _NAMES.values()) for name in names
    )
    has_qt = any(map(_NAMES["qt"].fullmatch, names))
    return _is_header(names) and (known or has_qt) and not any(map(is_named_as_ecg, names))


def _is_free_text(name: str) -> bool:
    return not name.endswith(("_s", "_ms")) and not any(pattern.fullmatch(name) for pattern in _NAMES.values())


class _Sheet:
    """The table's columns as arrays. An absent column reads as all NaN."""

    def __init__(self, path: Path, sheet: Sheet) -> None:
        if not (rows := sheet.rows):
            raise InputError(f"{path} has no beats; add a row for each under the header")
        self.path, self.rows = path, rows
        self.notes: list[str] = []
        if self.column("time"):  # which shows any hole, so an empty row is only layout
            self.rows = [row for row in rows if any(row.cells.values())]
        if len(self.rows) > 1 and _TOTAL.fullmatch(next(iter(self.rows[-1].cells.values()))):
            self.note_lines([self.rows[-1].line], "a row of totals is left out")
            self.rows = self.rows[:-1]
        self.note_lines(sheet.commented_out, "a row of numbers that starts with # is left out as a comment")

    def note_lines(self, lines: Sequence[int], what: str) -> None:
        if lines:
            more = f" and {len(lines) - 1} more" if len(lines) > 1 else ""
            self.notes.append(f"line {lines[0]}{more}: {what}")

    def column(self, quantity: str) -> str:
        found = [name for name in self.rows[0].cells if _NAMES[quantity].fullmatch(name)]
        if len(found) > 1:
            raise InputError(f"{self.path} has both {found[0]} and {found[1]}; remove or rename one")
        return found[0] if found else ""

    def numbers(self, name: str) -> Column:
        if not name or name not in self.rows[0].cells:
            return np.full(len(self.rows), np.nan)
        from qtvlive.sources.formats.table import cells  # which brings scipy with it

        mark = cells.decimal_mark([row.cells[name] for row in self.rows])
        failed = [row.line for row in self.rows if is_error(row.cells[name])]
        self.note_lines(failed, f"{name} holds a spreadsheet's error, which counts as not measured")
        return np.array([self._number(row, name, cells.number(row.cells[name], mark)) for row in self.rows])

    def interval(self, quantity: str) -> Column:
        """In ms. A name without a unit is read as ms or seconds, whichever makes the values possible."""
        name, (low, high) = self.column(quantity), _USUAL_MS[quantity]
        values = self.numbers(name)
        if zeros := int(np.sum(values == 0)):
            self.notes.append(f"{name} is 0 in {zeros} rows, which counts as not measured")
            values[values == 0] = np.nan
        if np.isnan(values).all():
            if quantity == "rr":
                raise InputError(f"the {name} column of {self.path} is empty; fill it in")
            return values
        median, scale = float(np.nanmedian(values)), _ms_per_unit(name)
        if scale is None:
            scale = 1000 if 1000 * median <= high else 1
            self.notes.append(f"{name} is read as {'seconds' if scale > 1 else 'ms'}")
        if not low <= scale * median <= high:
            raise InputError(
                f"the median {name} in {self.path} is {median:g}; give {low} to {high} ms, or name the unit"
            )
        least, most = _POSSIBLE_MS[quantity]
        self._refuse_first(
            (scale * values < least) | (scale * values > most), name, "a possible time, or leave it empty"
        )
        return scale * values

    def times(self, rr_ms: Column) -> Column:
        """In seconds: the table's own, or else the sum of RR."""
        name = self.column("time")
        if not name:
            if missing := int(np.isnan(rr_ms[1:]).sum()):
                self.notes.append(f"{missing} beats have no RR and no time; the clock gives each the median RR")
            return np.cumsum(np.nan_to_num(rr_ms, nan=np.nanmedian(rr_ms))) / 1000
        times = self.numbers(name)
        self._refuse_first(~(np.diff(times, prepend=-1e-9) > 0), name, "a time after that of the row before")
        step, usual = float(np.median(np.diff(times))) if len(times) > 1 else 1.0, float(np.nanmedian(rr_ms))
        scale = _ms_per_unit(name) or (1 if step > usual / 10 else 1000)
        if len(times) > 1 and not _STEPS_IN_RR[0] < scale * step / usual < _STEPS_IN_RR[1]:
            raise InputError(
                f"{name} in {self.path} does not advance by RR; give one row a beat, and time_s in seconds"
            )
        self._refuse_first(scale * times / 1000 > LATEST_S, name, "the time since the recording began")
        if (leaps := scale * np.diff(times, prepend=times[0]) > _DAY_MS).any():
            self.notes.append(
                f"{name} leaps by over a day in line {self.rows[int(leaps.argmax())].line}; that is a gap"
            )
        return scale * times / 1000

    def ours(self, name: str, fits: Callable[[Column], NDArray[np.bool_]]) -> Column:
        """A column of beats.csv whose name another table may use for something else."""
        with suppress(InputError):
            values = self.numbers(name)
            if fits(values[np.isfinite(values)]).all():
                return values
        self.notes.append(f"{name} is ignored, as its values are not those of the {name} column in beats.csv")
        return self.numbers("")

    def labels(self) -> list[str]:
        return self._choices("label", LABELS | {"": "N"}, "N, S, V, P, Q or a WFDB beat symbol")

    def exclusions(self) -> list[str | None]:
        """The reason of each row that the table itself calls unusable."""
        usable = self._choices("usable", _YES_OR_NO, "1 or 0", str.casefold)
        reasons = (row.cells.get("reason") or "excluded in the input" for row in self.rows)
        return [None if keep else reason for keep, reason in zip(usable, reasons, strict=True)]

    def _choices(self, name: str, known: Mapping[str, T], forms: str, spelt: Callable[[str], str] = str) -> list[T]:
        cells = [spelt(row.cells.get(name, "")) for row in self.rows]
        self._refuse_first(np.array([cell not in known for cell in cells]), name, forms)
        return [known[cell] for cell in cells]

    def _number(self, row: Row, name: str, value: float) -> float:
        """`value` is the cell as a plain number, or NaN."""
        cell = row.cells[name]
        if cell.casefold() in _ABSENT or is_error(cell):
            return math.nan
        if math.isnan(value) and _NAMES["time"].fullmatch(name):
            value = clock_seconds(cell) or math.nan
        if not math.isfinite(value):
            raise self._refusal(row, name, "a number, or leave it empty")
        return value

    def _refuse_first(self, wrong: NDArray[np.bool_], name: str, forms: str) -> None:
        if wrong.any():
            raise self._refusal(self.rows[int(wrong.argmax())], name, forms)

    def _refusal(self, row: Row, name: str, forms: str) -> InputError:
        return InputError(f'{self.path} line {row.line}: {name} is "{row.cells[name][:40]}"; give {forms}')


def _ms_per_unit(name: str) -> int | None:
    return {"ms": 1, "msec": 1, "s": 1000, "sec": 1000, "seconds": 1000}.get(name.rpartition("_")[2])


def _beats(sheet: _Sheet, rr: Column, qt: Column) -> list[Beat]:
    """QT wins over the table's T end, since people correct QT."""
    times, onsets, to_peak = sheet.times(rr), sheet.numbers("qrs_onset_s"), sheet.interval("qt_peak")
    qt_name = sheet.column("qt")
    differs = np.abs(1000 * (sheet.numbers("t_end_s") - onsets) - qt) > _ROUNDING_MS
    sheet.note_lines(
        [row.line for row, holds in zip(sheet.rows, differs, strict=True) if holds],
        f"t_end_s minus qrs_onset_s differs from {qt_name}; {qt_name} is used, so correct it too if you move a mark",
    )
    onsets = np.where(np.isnan(onsets) & np.isfinite(to_peak), times - _USUAL_ONSET_S, onsets)
    columns = {
        "time_s": times,
        "rr_ms": rr,
        "qt_ms": qt,
        "qrs_onset_s": onsets,
        "t_peak_s": np.where(np.isnan(to_peak), sheet.numbers("t_peak_s"), onsets + to_peak / 1000),
        "t_end_s": onsets + qt / 1000,
        "qrs_ms": sheet.numbers("qrs_ms"),
        "r_mv": sheet.numbers(sheet.column("edr")),
        **{name: sheet.numbers(name) for name in ("qt_noise_ms", "qt_global_ms", "qt_lower_ms", "qt_upper_ms")},
        "reported_s": times,
        "p_wave": sheet.ours("p_wave", lambda values: np.abs(values) <= 1),
        "template": sheet.ours("template", lambda values: (values % 1 == 0) & (values >= 0) & (values < 2**31)),
    }
    corrected = (qt < columns["qt_lower_ms"]) | (qt > columns["qt_upper_ms"])  # those were another reading's
    for name in ("qt_global_ms", "qt_lower_ms", "qt_upper_ms"):
        columns[name][corrected] = np.nan
    after_hole = (1000 * np.diff(times, prepend=times[0]) > _HOLE_RR * rr).tolist()
    values, beats = np.column_stack(list(columns.values())).tolist(), []
    for numbers, label, reason, hole in zip(values, sheet.labels(), sheet.exclusions(), after_hole, strict=True):
        fields: dict[str, Any] = {name: None if math.isnan(x) else x for name, x in zip(columns, numbers, strict=True)}
        fields["template"] = int(fields["template"]) if fields["template"] else None
        reason = "gap" if hole and reason not in BREAKS else reason
        beats.append(Beat(label=label, qt_lead=None, usable=reason is None, reason=reason, **fields))
    return beats


def in_span(beats: Sequence[Beat], options: SourceOptions, path: Path) -> slice:
    end_s = options.start_s + (options.duration_s or math.inf)
    first, last = np.searchsorted(column(beats, "time_s"), [options.start_s, end_s])
    if first == last:
        held = " to ".join(clock_text(beat.time_s) for beat in (beats[0], beats[-1]))
        raise InputError(f"{path} has no beat in that span; it runs from {held}")
    return slice(first, last)
