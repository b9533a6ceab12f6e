"""A cohort list: which span of which record belongs to which patient and group."""

import os
from collections.abc import Callable, Mapping, Sequence
from difflib import SequenceMatcher
from pathlib import Path
from typing import Literal, NamedTuple

from qtvlive.errors import InputError
from qtvlive.research.sheet import Row, has_header, is_error, read_sheet
from qtvlive.sources.resolve import find_file
from qtvlive.spans import Span
from qtvlive.store.layout import is_analysis, is_stored
from qtvlive.text import clock_seconds, clock_text

COLUMNS = ("record", "patient", "group", "start", "end", "onset", "complete_labels", "note")
SPAN_S = 600.0  # of a row that gives only one edge
_YES_OR_NO = {"": True, "yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
_TIMES = ("start", "end", "onset")
_LIKE, _VERY_LIKE = 0.7, 0.8
_ROUNDING_S = 1.0
_ENDINGS = ("", "m.hea", ".ecg", ".cmp", ".txt")  # as named, PhysioNet's MATLAB export, and the AHA's own formats


class CohortRow(NamedTuple):
    record: str
    patient: str = ""
    group: str = ""
    start_s: float | None = None
    end_s: float | None = None
    onset: float | Literal["labels"] | None = None
    complete_labels: bool = True
    folder: Path = Path()  # the list's own, which is searched first
    covariates: tuple[tuple[str, str], ...] = ()  # the name and cell of each other column

    def span(self, whole: Span, length_s: float, labelled_onset_s: float | None) -> Span:
        """It ends at `end`, or else at the onset. With only one edge it lasts `length_s`, and with none it is whole."""
        start, end = self.start_s, self.end_s
        if end is None and self.onset is not None:
            end = labelled_onset_s if self.onset == "labels" else self.onset
            if end is None:
                raise InputError("its labels hold no VT or VF of 20 s")
        if end is None:
            start, end = whole if start is None else (start, start + length_s)
        elif start is None:
            start = end - length_s
        if start < whole[0] - _ROUNDING_S:
            raise InputError(f"only {clock_text(max(0, end - whole[0]))} is recorded before {clock_text(end)}")
        if end > whole[1] + _ROUNDING_S:
            raise InputError(f"it ends at {clock_text(whole[1])}, before {clock_text(end)}")
        if start >= end:
            raise InputError(f"its start, {clock_text(start)}, is not before its end, {clock_text(end)}")
        return start, end


def is_cohort_list(path: Path) -> bool:
    return os.path.isfile(path) and path.suffix.lower() != ".hea" and has_header(path, _is_header)


def read_cohort(path: Path, tell: Callable[[str], object] = lambda note: None) -> list[CohortRow]:
    """`tell` is given a note on each covariate whose name is nearly that of a known column."""
    sheet = read_sheet(path, _is_header, 'a "record" column', ("patient", "group", "note").__contains__)
    rows = [row for row in sheet.rows if any(row.cells.values())]
    if not rows:
        raise InputError(f"{path} lists no records; add a row for each")
    in_seconds = {f"{name}_s": name for name in _TIMES if name not in rows[0].cells}  # as our own tables name them
    rows = [Row(line, {in_seconds.get(name, name): cell for name, cell in cells.items()}) for line, cells in rows]
    absent = [name for name in COLUMNS if name not in rows[0].cells and name != "note"]
    for name in rows[0].cells:
        likeness, known = _near_miss(name, absent) if name not in (*COLUMNS, "notes") else (0.0, "")
        doubt = f'{path} has a column "{name}"; did you mean "{known}"?'
        if likeness >= _VERY_LIKE and known in _TIMES:  # a misspelt "onset" would change every span
            raise InputError(f"{doubt} If it is a covariate, give it a less similar name")
        if likeness >= _LIKE:
            tell(f"{doubt} It is taken as a covariate")
    spellings: dict[str, dict[str, str]] = {"patient": {}, "group": {}}
    return [_entry(row, path, spellings) for row in rows]


def locate(entry: CohortRow, folders: Sequence[Path] = ()) -> str:
    """The record as a SOURCE. Nothing is downloaded."""
    places = [os.path.join(folder, entry.record) for folder in (*folders, entry.folder)]
    if entry.record.partition(":")[0] == "demo":
        return entry.record
    for text in [name + ending for ending in _ENDINGS for name in (*places, entry.record)]:
        try:
            return text if is_stored(Path(text)) or is_analysis(Path(text)) else str(find_file(text))
        except InputError:
            continue
    raise InputError(f'there is no record "{entry.record}"')


def _near_miss(name: str, absent: Sequence[str]) -> tuple[float, str]:
    """How like this name is to the likest of the absent columns, from 0 to 1, and that column."""

    def likeness(known: str) -> float:
        if sorted(name) == sorted(known) or name in (f"{known}_time", f"{known}time"):
            return 1.0
        return max(SequenceMatcher(None, name, known).ratio(), _LIKE * (known in name.split("_")))

    return max(((likeness(known), known) for known in absent), default=(0.0, ""))


def _is_header(names: list[str]) -> bool:
    return "record" in names


def _spreadsheet_number(cell: str) -> float | None:
    """Such as `1,200.5` or `1.2E+03`."""
    from qtvlive.sources.formats.table import cells  # which brings scipy with it

    value = cells.number(cell, cells.decimal_mark([cell]))
    return value if value >= 0 else None


def _entry(row: Row, path: Path, spellings: Mapping[str, dict[str, str]]) -> CohortRow:
    """`quiet` and `Quiet` are one group, spelt as it first was. `spellings` keeps that for each such column."""
    cells, place = dict.fromkeys(COLUMNS, "") | dict(row.cells), f"{path} line {row.line}"

    if failed := next((name for name in COLUMNS if name != "note" and is_error(cells[name])), None):
        raise InputError(f'{place}: {failed} is "{cells[failed]}", the error of a formula; give its value')
    for name, known in spellings.items():
        cells[name] = known.setdefault(" ".join(cells[name].casefold().split()), cells[name])

    def time(name: str, forms: str = "seconds or h:mm:ss") -> float | None:
        seconds = clock_seconds(cells[name])
        if cells[name] and seconds is None and (seconds := _spreadsheet_number(cells[name])) is None:
            raise InputError(f'{place}: {name} is "{cells[name]}"; give {forms}')
        return seconds

    if not cells["record"]:
        raise InputError(f"{place} names no record; fill it in or remove the line")
    if (complete := _YES_OR_NO.get(cells["complete_labels"].casefold())) is None:
        raise InputError(f'{place}: complete_labels is "{cells["complete_labels"]}"; give yes or no')
    return CohortRow(
        cells["record"],
        cells["patient"] or cells["record"],
        cells["group"],
        time("start"),
        time("end"),
        "labels" if cells["onset"].casefold() == "labels" else time("onset", 'seconds, h:mm:ss or "labels"'),
        complete,
        path.parent,
        tuple((name, cell) for name, cell in row.cells.items() if name and name not in COLUMNS),
    )
