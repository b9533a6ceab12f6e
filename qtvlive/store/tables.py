"""Events as rows: beats.csv, windows.csv, leads.csv and alarms.csv, and the same fields for JSON."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Self

from qtvlive.events import WINDOW_COLUMNS, Alarm, Beat, Event, LeadValues, Window
from qtvlive.store.event_lines import EVENT_NAMES
from qtvlive.text import table_cell

ALARM_COLUMNS = (
    "id",
    "kind",
    "priority",
    "raised_s",
    "cleared_s",
    "detail",
    "began_s",
    "value",
    "limit",
    "unit",
    "ended_s",
)
_NEGATIVE_NUMBER = re.compile(r"-[\d.,]+([eE][+-]?\d+)?")


@cache
def _formats(columns: tuple[str, ...]) -> tuple[str, ...]:
    """Times to 10 µs, intervals to 0.01 ms, and anything else to six digits."""
    return tuple(".5f" if name.endswith("_s") else ".2f" if name.endswith("_ms") else ".6g" for name in columns)


def event_fields(event: Event) -> dict[str, Any]:
    """An event for JSON: `event` names its kind, and numbers are rounded as in the tables."""
    return {"event": EVENT_NAMES[type(event)], **_rounded(event)}


def _rounded(row: Event | LeadValues) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, form, value in zip(row._fields, _formats(row._fields), row, strict=True):
        fields[name] = float(format(value, form)) if isinstance(value, float) else value
    return fields | {"leads": [*map(_rounded, row.leads)]} if isinstance(row, Window) else fields


def _cell(value: object, form: str) -> object:
    if isinstance(value, float):
        return format(value, form) if value == value else None
    if isinstance(value, str):
        return value if _NEGATIVE_NUMBER.fullmatch(value) else table_cell(value)
    return int(value) if isinstance(value, bool) else value


def csv_text(columns: tuple[str, ...], rows: Iterable[Mapping[Any, object]]) -> str:
    """No cell runs as a formula, and a negative number that came as text stays a number."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(table_cell, columns))
    writer.writerows(map(_cell, map(row.get, columns), _formats(columns)) for row in rows)
    return text.getvalue()


def _line(columns: tuple[str, ...], row: Sequence[object]) -> str:
    """The row that `csv_text` would make, in two thirds of the time."""
    template, texts = _template(columns, tuple(map(type, row)))
    values: list[Any] = list(row)
    for place in texts:
        values[place] = _quoted(values[place])
    return template % tuple(values)


@lru_cache(maxsize=4096)
def _template(columns: tuple[str, ...], types: tuple[type, ...]) -> tuple[str, tuple[int, ...]]:
    """The format of a row whose values have these types, and the places of its texts."""
    special = {type(None): "%.0s", bool: "%d"}
    forms = zip(types, _formats(columns), strict=True)
    cells = (f"%{form}" if issubclass(kind, float) else special.get(kind, "%s") for kind, form in forms)
    return ",".join(cells) + "\n", tuple(place for place, kind in enumerate(types) if issubclass(kind, str))


@lru_cache(maxsize=4096)
def _quoted(text: str) -> str:
    cell = table_cell(text)
    return '"' + cell.replace('"', '""') + '"' if "," in cell or '"' in cell else cell


class Tables:
    """Writes the four tables into a folder, and counts what went in. Alarms are written by `flush` and `close`."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._alarms_path = folder / "alarms.csv"
        self._alarms: dict[int, Alarm] = {}
        self._alarms_changed = True
        self._labels: Counter[str] = Counter()
        self._dropped: Counter[str] = Counter()
        self._window_count = self._lead_count = 0
        with ExitStack() as stack:
            self._files = [
                stack.enter_context((folder / name).open("w", newline="", encoding="utf-8"))
                for name in ("beats.csv", "windows.csv", "leads.csv")
            ]
            self._beats, self._windows, self._leads = self._files
            print(*Beat._fields, sep=",", file=self._beats)
            print(*WINDOW_COLUMNS, sep=",", file=self._windows)
            print(*LeadValues._fields, sep=",", file=self._leads)
            self._open_files = stack.pop_all()

    def write(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Beat):
                self._beats.write(_line(Beat._fields, event))
                self._labels[event.label] += 1
                if not event.usable:
                    self._dropped[event.reason or "unknown"] += 1
            elif isinstance(event, Window):
                self._windows.write(_line(WINDOW_COLUMNS, event[:-1]))
                self._leads.writelines(_line(LeadValues._fields, lead) for lead in event.leads)
                self._window_count, self._lead_count = self._window_count + 1, self._lead_count + len(event.leads)
            else:
                self._alarms[event.id] = event
                self._alarms_changed = True

    def counts(self) -> dict[str, Any]:
        """What summary.json says about the tables."""
        return {
            "beats": self._labels.total(),
            "beats_by_label": dict(sorted(self._labels.items())),
            "beats_usable": self._labels.total() - self._dropped.total(),
            "beats_dropped": dict(self._dropped.most_common()),
            "windows": self._window_count,
            "lead_rows": self._lead_count,
            "alarms": dict(Counter(alarm.kind for alarm in self._alarms.values())),
        }

    def flush(self) -> None:
        for file in self._files:
            file.flush()
        if self._alarms_changed:
            self._write_alarms()
            self._alarms_changed = False

    def _write_alarms(self) -> None:
        """An alarm's row changes until it clears, so the table is replaced as a whole."""
        draft = self._alarms_path.with_suffix(".part")
        draft.write_bytes(csv_text(ALARM_COLUMNS, map(Alarm._asdict, self._alarms.values())).encode())
        draft.replace(self._alarms_path)

    def close(self) -> None:
        with self._open_files:
            self.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
