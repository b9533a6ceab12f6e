"""records.csv: a row for each input of `analyze`, with the figures of its whole length or of its listed span."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qtvlive.alarms.kinds import KINDS
from qtvlive.analysis.holter import Holter
from qtvlive.analysis.span_figures import FIGURES, span_figures
from qtvlive.errors import InputError
from qtvlive.events import WINDOW_TEXTS, Window
from qtvlive.research.batch import Runnable
from qtvlive.research.cohort import Entry
from qtvlive.research.jobs import RECORDS, is_analysis
from qtvlive.sources.resolve import absolute_name
from qtvlive.spans import Span
from qtvlive.store.case import Case, open_case
from qtvlive.store.tables import table_row
from qtvlive.text import table_cell

Row = dict[str, Any]
WINDOW_INDICES = tuple(
    name for name in Window._fields if name not in ("time_s", "age_s", "in_zone", "qt_unsure", *WINDOW_TEXTS)
)
_NAMING = ("record", "source", "patient", "group")
_MEASURED = (
    *("start_s", "end_s", "length_s", *FIGURES),
    *(f"median_{name}" for name in WINDOW_INDICES),
    *("alarms", *(f"alarms_{kind}" for kind in KINDS)),
    *("corrections", "reason", "notes", "error"),
)
_TELLING = {"source", "pvcs", "analysable_percent", "error"}  # columns by which the table is known as ours
_NEGATIVE_NUMBER = re.compile(r"-[\d.,]+([eE][+-]?\d+)?")


@dataclass(frozen=True)
class RowsJob:
    """Runs the analysis, if there is one, and reads its folder back. Gives its lines, and a row for each entry."""

    source: str
    folder: Path
    analysis: Runnable[list[str]] | None
    entries: Sequence[Entry | None]
    length_s: float  # of a span with one edge

    def run(self, progress: Callable[[float], None]) -> tuple[list[str], list[Row]]:
        kept = f"{self.source} is already analysed, so its results are used as they are, whatever the options"
        lines = self.analysis.run(progress) if self.analysis else [kept]
        case = open_case(self.folder)
        holter = Holter(case.timeline)
        return lines, [naming(self.folder, case.source, each) | self._row(case, holter, each) for each in self.entries]

    def _row(self, case: Case, holter: Holter, entry: Entry | None) -> Row:
        span = case.start_s, case.end_s
        try:
            if entry:
                span = entry.span(span, self.length_s, _labelled_onset_s(case) if entry.onset == "labels" else None)
        except InputError as error:
            return {"error": f"{self.source}: {error}; correct the span in the list"}
        return figures_row(case, span, holter)


def _labelled_onset_s(case: Case) -> float | None:
    from qtvlive.research.references import read_references  # which brings scipy.stats with it

    return read_references(Path(case.source)).first_onset_s(case.end_s)


def naming(folder: Path, source: str, entry: Entry | None) -> Row:
    """The cells that say whose row it is, and the list's covariates."""
    row = {"record": folder.name, "source": absolute_name(source)}
    if entry is None:
        return row
    return row | {"patient": entry.patient, "group": entry.group} | covariate_cells(entry, (*_NAMING, *_MEASURED))


def covariate_cells(entry: Entry, taken: Collection[str]) -> dict[str, str]:
    """A list's own `qtc_ms` is `listed_qtc_ms`, so that it cannot pass for a measurement.

    If the list is a records.csv, its figures are no covariates.
    """
    cells = dict(entry.covariates)
    ours = (*_NAMING, *_MEASURED) if set(cells) >= _TELLING else ()
    return {f"listed_{name}" if name in taken else name: cell for name, cell in cells.items() if name not in ours}


def figures_row(case: Case, span: Span, holter: Holter | None = None) -> Row:
    """Several spans of one case can share its `holter`."""
    timeline = case.timeline
    figures = span_figures(timeline, holter or Holter(timeline), span)
    windows = case.window_columns.during(*span)
    values = {name: column[np.isfinite(column)] for name in WINDOW_INDICES for column in [windows.numbers(name)]}
    alarms = Counter(
        alarm.kind for alarm in case.alarms if span[0] <= alarm.raised_s <= span[1] + (span[1] >= case.end_s)
    )
    return {
        "start_s": span[0],
        "end_s": span[1],
        "length_s": span[1] - span[0],
        **figures.values,
        **{f"median_{name}": float(np.median(own)) if len(own) else None for name, own in values.items()},
        "alarms": sum(count for kind, count in alarms.items() if not (kind in KINDS and KINDS[kind].is_news)),
        **{f"alarms_{kind}": alarms[kind] for kind in KINDS},
        "corrections": len(case.corrections),
        "reason": figures.reason_text() or None,
        "notes": "; ".join(case.notes) or None,
    }


def earlier_rows(out: Path) -> list[Row]:
    """The rows of earlier runs whose results are still there. Raises InputError if the file is not ours."""
    path = out / RECORDS
    if not path.exists():
        return []
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = list(reader := csv.DictReader(file))
            is_ours = set(reader.fieldnames or ()) >= {"record", *_TELLING}
    except (OSError, ValueError, csv.Error):
        is_ours = False
    if not is_ours:
        raise InputError(
            f"{path} is not as `qtvlive analyze` wrote it, and would be replaced; move it, or give another --out"
        )
    return [row for row in rows if is_analysis(out / (row["record"] or "").removeprefix("'"))]


def write_records(out: Path, rows: Sequence[Row]) -> Path:
    """These rows replace those of the same sources. The rows of other sources stay."""
    renewed = {table_cell(row["source"]) for row in rows}
    rows = [*(row for row in earlier_rows(out) if row["source"] not in renewed), *rows]
    listed = dict.fromkeys(name for row in rows for name in row if name and name not in (*_NAMING, *_MEASURED))
    draft = out / f".{RECORDS}.new"
    draft.write_text(csv_text((*_NAMING, *listed, *_MEASURED), rows), encoding="utf-8", newline="")
    return draft.replace(out / RECORDS)


def csv_text(columns: tuple[str, ...], rows: Iterable[Mapping[str, object]]) -> str:
    """No cell runs as a formula, and a negative number that came as text stays a number."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(table_cell, columns))
    for row in rows:
        values = [row.get(name) for name in columns]
        cells = zip(values, table_row(columns, values), strict=True)
        writer.writerow(was if isinstance(was, str) and _NEGATIVE_NUMBER.fullmatch(was) else now for was, now in cells)
    return text.getvalue()
