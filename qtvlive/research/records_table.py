"""records.csv: a row for each input of `analyze`, with the figures of its whole length or of its listed span."""

import csv
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qtvlive.alarms.kinds import KINDS
from qtvlive.analysis.holter import Holter
from qtvlive.analysis.span_figures import FIGURES, span_figures
from qtvlive.errors import InputError
from qtvlive.events import WINDOW_COLUMNS, WINDOW_TEXTS
from qtvlive.research.cohort import SPAN_S, CohortRow
from qtvlive.sources.resolve import absolute_name
from qtvlive.spans import Span
from qtvlive.store.case import Case
from qtvlive.store.frames import column
from qtvlive.store.layout import is_analysis
from qtvlive.store.tables import csv_text
from qtvlive.text import table_cell

RECORDS = "records.csv"
Row = dict[str, Any]
WINDOW_INDICES = tuple(
    name for name in WINDOW_COLUMNS if name not in ("time_s", "age_s", "in_zone", "qt_unsure", *WINDOW_TEXTS)
)
_NAMING = ("record", "source", "patient", "group")
_MEASURED = (
    *("start_s", "end_s", "length_s", *FIGURES),
    *(f"median_{name}" for name in WINDOW_INDICES),
    *("alarms", *(f"alarms_{kind}" for kind in KINDS)),
    *("corrections", "reason", "notes", "error"),
)
_TELLING = {"source", "pvcs", "analysable_percent", "error"}  # columns by which the table is known as ours


def listed_row(holter: Holter, entry: CohortRow | None = None, length_s: float = SPAN_S) -> Row:
    """Of the whole case, or of the entry's span, which lasts `length_s` if it has only one edge."""
    case, span = holter.case, holter.case.span
    names = naming(case.folder or Path(), case.source, entry)
    try:
        if entry:
            span = entry.span(span, length_s, _labelled_onset_s(case) if entry.onset == "labels" else None)
    except InputError as error:
        return names | {"error": f"{case.source}: {error}; correct the span in the list"}
    return names | _figures_row(holter, span)


def _labelled_onset_s(case: Case) -> float | None:
    from qtvlive.research.references import read_references  # which brings scipy.stats with it

    return read_references(Path(case.source)).first_onset_s(case.end_s)


def naming(folder: Path, source: str, entry: CohortRow | None) -> Row:
    """The cells that say whose row it is, and the list's covariates."""
    row = {"record": folder.name, "source": absolute_name(source)}
    if entry is None:
        return row
    return row | {"patient": entry.patient, "group": entry.group} | covariate_cells(entry, (*_NAMING, *_MEASURED))


def covariate_cells(entry: CohortRow, taken: Collection[str]) -> dict[str, str]:
    """A list's own `qtc_ms` is `listed_qtc_ms`, so that it cannot pass for a measurement.

    If the list is a records.csv, its figures are no covariates.
    """
    cells = dict(entry.covariates)
    ours = (*_NAMING, *_MEASURED) if set(cells) >= _TELLING else ()
    return {f"listed_{name}" if name in taken else name: cell for name, cell in cells.items() if name not in ours}


def _figures_row(holter: Holter, span: Span) -> Row:
    case, figures = holter.case, span_figures(holter, span)
    windows = case.trends(span, ["time_s", *WINDOW_INDICES])
    values = {name: own[np.isfinite(own)] for name in WINDOW_INDICES for own in [column(windows, name)]}
    alarms = Counter(alarm.kind for alarm in case.alarms_during(span))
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
