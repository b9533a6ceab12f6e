"""An analysis or a recording as pandas tables, for a notebook."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from qtvlive.events import Alarm, Beat, Window
from qtvlive.store.case import Case
from qtvlive.store.columns import FIELD_TYPES
from qtvlive.store.tables import ALARM_COLUMNS
from qtvlive.text import clock_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DTYPES: dict[type, Any] = {float: "float64", int: "Int64", bool: "boolean", str: str}


class Result:
    """`beats`, `windows` and `alarms` have the columns of the result tables. Changing them changes nothing else.

    `summary` is summary.json, with the counts and notes of these tables. `record` is the row of records.csv.
    """

    def __init__(self, case: Case, stored: dict[str, Any] | None) -> None:
        self._case = case
        self.beats = _frame(Beat, ((name, case.beats.values(name)) for name in Beat._fields))
        self.beats["usable"] = self.beats["usable"].fillna(False).astype(bool)
        self.windows = _frame(Window, ((name, case.window_columns.values(name)) for name in Window._fields))
        self.alarms = _frame(Alarm, ((name, [getattr(each, name) for each in case.alarms]) for name in ALARM_COLUMNS))
        if case.verdicts:
            verdicts = [case.verdicts[each].verdict if each in case.verdicts else None for each in case.alarms]
            self.alarms["verdict"] = pd.Series(verdicts, dtype=str)
        self.summary: dict[str, Any] = (stored or _described(case)) | _counts(case)

    @cached_property
    def record(self) -> dict[str, Any]:
        from qtvlive.research.records_table import figures_row, naming

        case = self._case
        return naming(case.folder, case.source, None) | figures_row(case, (case.start_s, case.end_s))

    def plot_strip(self, start: float | str | None = None, duration: float | str = 10.0) -> "Figure":
        """The ECG with each beat's label, QRS onset, T peak and T end. Times are in seconds or `h:mm:ss`."""
        from qtvlive.report.result_plots import strip_figure

        return strip_figure(self._case, start, duration)

    def plot_trends(self) -> "Figure":
        """Heart rate, QT and its variability over time, under the rhythm and the alarms."""
        from qtvlive.report.result_plots import trends_figure

        return trends_figure(self._case)

    def plot_plane(self, time: float | str | None = None) -> "Figure":
        """The QT-RR plane of the window that ends at this time, by default the last one with quadrant shares."""
        from qtvlive.report.result_plots import plane_figure

        return plane_figure(self._case, time)

    def plot_qt_rr(self) -> "Figure":
        """QT against RR, before and after allowing for hysteresis, with the slope and the individual QTc."""
        from qtvlive.report.result_plots import qt_rr_figure

        return qt_rr_figure(self._case)

    def __repr__(self) -> str:
        case = self._case
        sizes = f"{len(self.beats)} beats, {len(self.windows)} windows, {len(self.alarms)} alarms"
        notes = "".join(f"\n  {note!r}" for note in case.notes)
        return f"<qtvlive.Result of {case.source!r}: {clock_text(case.end_s - case.start_s)}, {sizes}>{notes}"


def _frame(kind: type, columns: Iterable[tuple[str, Any]]) -> pd.DataFrame:
    frame = pd.DataFrame({name: pd.Series(values, dtype=_DTYPES[FIELD_TYPES[kind][name]]) for name, values in columns})
    return frame.where(frame.notna())  # before pandas 3, absent text would be None and not NaN


def _described(case: Case) -> dict[str, Any]:
    """A recording has no summary.json."""
    return {
        "version": case.version,
        "input": {"source": case.source, "files": []},
        "kind": case.origin,
        "bed": case.bed,
        "patient": case.patient,
        "fs": case.fs,
        "leads": list(case.lead_names),
        "calibrated": case.calibrated,
        "no_variability": case.no_variability,
        "start_s": case.start_s,
        "end_s": case.end_s,
        "start_time": (clock := case.wall_clock()) and clock.moment_at(0).isoformat(),
        "settings": case.config.to_dict(),
        "doses": [{"time_s": time_s, "text": text} for time_s, text in case.doses],
        "gaps": [list(gap) for gap in case.gaps or ()],
    }


def _counts(case: Case) -> dict[str, Any]:
    dropped = Counter(reason or "unknown" for reason in case.beats.values("reason")[~case.beats.equal("usable", True)])
    return {
        "notes": list(case.notes),
        "beats": len(case.beats),
        "beats_by_label": dict(sorted(Counter(case.beats.values("label")).items())),
        "beats_usable": len(case.beats) - dropped.total(),
        "beats_dropped": dict(dropped.most_common()),
        "windows": len(case.windows),
        "alarms": dict(Counter(alarm.kind for alarm in case.alarms)),
    }
