"""An analysis or a recording as pandas tables, for a notebook."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from qtvlive.analysis.holter import Holter
from qtvlive.events import Alarm, Beat, LeadValues, Window
from qtvlive.store.analysed import read_summary, timeline_facts
from qtvlive.store.case import Case
from qtvlive.store.event_lines import FIELD_TYPES
from qtvlive.store.frames import arrays_of, frame_of
from qtvlive.store.layout import is_analysis
from qtvlive.store.tables import ALARM_COLUMNS
from qtvlive.text import clock_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DTYPES: dict[type, Any] = {float: "float64", int: "Int64", bool: "boolean", str: str}


class Result:
    """`beats`, `windows`, `leads`, `alarms`, `episodes` and `theirs` are copies of the result tables.

    `summary` is summary.json, with the counts and notes of these tables. `record` is the row of records.csv.
    """

    def __init__(self, case: Case) -> None:
        case.reported.detach()
        self._case, self._holter = case, Holter(case)
        self.beats, self.windows = _typed(Beat, case.beats()), _typed(Window, case.windows())
        self.leads = _typed(LeadValues, case.leads())
        self.beats["usable"] = self.beats["usable"].fillna(False).astype(bool)
        self.alarms = _typed(Alarm, frame_of(Alarm, case.alarms, ALARM_COLUMNS))
        if case.verdicts:
            verdicts = [case.verdicts[each].verdict if each in case.verdicts else None for each in case.alarms]
            self.alarms["verdict"] = pd.Series(verdicts, dtype=str)
        self.episodes = self._holter.episodes.during().astype({"kind": str, "beats": "Int64"})
        stored = read_summary(case.folder) if case.folder and is_analysis(case.folder) else _described(case)
        self.summary: dict[str, Any] = stored | {"start_s": case.start_s, "end_s": case.end_s} | self._counts()
        self.theirs = case.theirs()

    @cached_property
    def record(self) -> dict[str, Any]:
        from qtvlive.research.records_table import listed_row

        return listed_row(self._holter)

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

    def _counts(self) -> dict[str, Any]:
        dropped = self.beats["reason"][~self.beats["usable"]].fillna("unknown").value_counts()
        return {
            "notes": self._case.notes,
            "beats": len(self.beats),
            "beats_by_label": self.beats["label"].value_counts().sort_index().to_dict(),
            "beats_usable": int(self.beats["usable"].sum()),
            "beats_dropped": dropped.to_dict(),
            "windows": len(self.windows),
            "lead_rows": len(self.leads),
            "alarms": self.alarms["kind"].value_counts(sort=False).to_dict(),
        }


def _typed(kind: type, table: pd.DataFrame) -> pd.DataFrame:
    types = FIELD_TYPES[kind]
    typed = pd.DataFrame({name: pd.Series(own, dtype=_DTYPES[types[name]]) for name, own in arrays_of(table).items()})
    return typed.where(typed.notna())  # before pandas 3, absent text would be None and not NaN


def _described(case: Case) -> dict[str, Any]:
    """A recording has no summary.json."""
    first = case.segment_at(case.start_s)
    return {
        "version": case.version,
        "input": {"source": case.source, "files": []},
        "kind": case.origin,
        "bed": case.bed,
        "patient": case.patient,
        "fs": first.fs,
        "leads": list(first.names_during(case.span)[0]),
        "calibrated": case.calibrated,
        "no_variability": case.no_variability,
        "start_time": case.clock and case.clock.moment_at(0).isoformat(),
        "settings": case.configs[0][1].to_dict(),
        **timeline_facts(case),
    }
