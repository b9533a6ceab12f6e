"""The beats, windows and alarms of a case, from files that may be long, damaged, or still growing.

Every line is parsed once, and the windows, the alarms and an outline of the beats are kept. The rest of each beat would
take 100 MB a week, so a piece of its file is parsed again when it is asked for.
"""

import csv
import io
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from qtvlive.errors import InputError
from qtvlive.events import WINDOW_COLUMNS, Alarm, Beat, LeadValues, Window
from qtvlive.spans import Span
from qtvlive.store import upgrade
from qtvlive.store.event_lines import FIELD_TYPES, REQUIRED, parse_events
from qtvlive.store.frames import column, during, events_of, frame, frame_of, joined, leads_of

OUTLINE = ("time_s", "rr_ms", "label", "reason", "rhythm", "pattern")
PIECE_BYTES = 1 << 21
_PIECES_KEPT, _LONGEST_HEADER = 6, 1 << 16
_TABLES: dict[str, Any] = {"beats.csv": Beat, "windows.csv": Window, "alarms.csv": Alarm, "leads.csv": LeadValues}
_TIMES = ("time_s", "qrs_onset_s", "t_peak_s", "t_end_s", "reported_s", "began_s", "ended_s", "raised_s", "cleared_s")


class EventFile(NamedTuple):
    path: Path
    shift_s: float = 0.0  # from its own times to the case's


class _Piece(NamedTuple):
    first_s: float
    last_s: float
    read: Callable[[], pd.DataFrame]


class StoredEvents:
    """What the monitor said, uncorrected. The files are read on first use, going on from where `before` had come to."""

    def __init__(self, files: Sequence[EventFile] = (), before: "StoredEvents | None" = None) -> None:
        self._files, self.stamps = files, [(file, *_stamp(file.path)) for file in files]
        self._before = before if before and "_contents" in vars(before) and self._goes_on_from(before) else None
        self.lineage: object = self._before.lineage if self._before else object()  # shared by those that only grew
        self._read: Callable[[_Piece], pd.DataFrame] = (
            self._before._read if self._before else lru_cache(_PIECES_KEPT)(lambda piece: piece.read())
        )

    @classmethod
    def held(cls, beats: pd.DataFrame, windows: pd.DataFrame, leads: pd.DataFrame, alarms: Iterable[Alarm]) -> Self:
        reported, whole = cls(), _Piece(-np.inf, np.inf, lambda: beats)
        reported._contents = _Contents(
            beats[list(OUTLINE)], windows, leads, {None: list(alarms)}, [whole], {}, Counter(), {}
        )
        return reported

    @property
    def outline(self) -> pd.DataFrame:
        return self._contents.outline

    @property
    def alarms(self) -> dict[Path | None, list[Alarm]]:
        """Every change, by file."""
        return self._contents.alarms

    @property
    def problems(self) -> dict[Path, str]:
        damaged = {path: f"has {count} damaged line(s)" for path, count in self._contents.damaged.items() if count}
        return damaged | self._contents.unread

    def windows(self, span: Span, names: Sequence[str] = WINDOW_COLUMNS) -> pd.DataFrame:
        return during(self._contents.windows, span)[list(names)]

    def leads(self, span: Span) -> pd.DataFrame:
        return during(self._contents.leads, span)

    def beats(self, span: Span, names: Sequence[str] = Beat._fields) -> pd.DataFrame:
        pieces = [piece for piece in self._contents.pieces if piece.first_s < span[1] and piece.last_s >= span[0]]
        tables = [self._read(piece)[list(names)] for piece in pieces] or [frame_of(Beat, [], names)]
        return during(_in_order(joined(tables)), span)

    def detach(self) -> None:
        """Hold all the beats, so that the files may go."""
        self._read = cache(lambda piece: piece.read())
        for piece in self._contents.pieces:
            self._read(piece)

    def _goes_on_from(self, before: "StoredEvents") -> bool:
        """Only the last file may have grown, and others may have come after it."""
        if not 0 < len(before.stamps) <= len(self.stamps):
            return False
        *done, last = before.stamps
        now = self.stamps[len(done)]
        has_grown = now[:2] == last[:2] and now[2] > last[2] and last[0].path.name not in _TABLES
        return done == self.stamps[: len(done)] and (now == last or has_grown)

    @cached_property
    def _contents(self) -> "_Contents":
        empty = _Contents(frame_of(Beat, [], OUTLINE), frame_of(Window, []), leads_of([]), {}, [], {}, Counter(), {})
        before, self._before = self._before._contents if self._before else empty, None
        outlines, windows, leads, alarms = [before.outline], [before.windows], [before.leads], dict(before.alarms)
        pieces, read, damaged, unread = list(before.pieces), dict(before.read), Counter(before.damaged), {}
        for file in self._files:
            try:
                for offset, data in _pieces(file.path, read.get(file.path, 0)):
                    tables, lines = _parse(file, data, OUTLINE)
                    read[file.path], damaged[file.path] = offset + len(data), damaged[file.path] + lines
                    if Beat in tables:
                        outlines.append(tables[Beat])
                        again = partial(_parse_again, file, _stamp(file.path)[0], offset, len(data))
                        pieces.append(_Piece(tables[Beat]["time_s"].min(), tables[Beat]["time_s"].max(), again))
                    if Window in tables:
                        windows.append(upgrade.windows(tables[Window]))
                    if LeadValues in tables:
                        leads.append(tables[LeadValues])
                    if Alarm in tables:
                        alarms[file.path] = [*alarms.get(file.path, ()), *events_of(Alarm, tables[Alarm])]
            except (OSError, ValueError) as error:
                unread[file.path] = f"cannot be read ({getattr(error, 'strerror', error)})"
        outline, window_table, lead_table = (_in_order(joined(each)) for each in (outlines, windows, leads))
        return _Contents(outline, window_table, lead_table, alarms, pieces, read, damaged, unread)


class _Contents(NamedTuple):
    outline: pd.DataFrame
    windows: pd.DataFrame
    leads: pd.DataFrame
    alarms: dict[Path | None, list[Alarm]]
    pieces: list[_Piece]
    read: dict[Path, int]  # bytes
    damaged: Counter[Path]  # lines
    unread: dict[Path, str]  # and why


def _stamp(path: Path) -> tuple[int, int, int]:
    try:
        status = os.stat(path)
    except OSError:
        return 0, 0, 0
    return status.st_ino, status.st_size, status.st_mtime_ns


def _pieces(path: Path, offset: int) -> Iterator[tuple[int, bytes]]:
    """Whole lines. A last one with no end is still being written, or was torn by a crash; a table's is whole."""
    with path.open("rb") as file:
        if path.name in _TABLES:
            _header(path)
            offset = offset or len(file.readline())
        file.seek(offset)
        while data := file.read(PIECE_BYTES) + file.readline():
            if not (data := data if path.name in _TABLES else data[: data.rfind(b"\n") + 1]):
                return
            yield offset, data
            file.seek(offset := offset + len(data))


def _parse_again(file: EventFile, inode: int, offset: int, size: int) -> pd.DataFrame:
    try:
        with file.path.open("rb") as opened:
            if os.fstat(opened.fileno()).st_ino == inode and opened.seek(offset) == offset:
                return _parse(file, opened.read(size), Beat._fields, [Beat])[0][Beat]
    except (OSError, LookupError, ValueError):
        pass
    raise InputError(f"{file.path} has been replaced or removed since it was opened; open it again")


def _parse(
    file: EventFile, data: bytes, names: Sequence[str], kinds: Sequence[Any] = (Beat, Window, Alarm)
) -> tuple[dict[type, pd.DataFrame], int]:
    """A table for each kind of event that is there, with these columns of the beats; and the damaged lines."""
    if kind := _TABLES.get(file.path.name):
        table = _read_rows(kind, _header(file.path), data)
        tables = {kind: table[list(names)] if kind is Beat else table}
        damaged = sum(1 for line in data.splitlines() if line.strip(b", ")) - len(table)
    else:
        parsed, damaged = parse_events(data)
        tables = {kind: frame_of(kind, parsed[kind], names if kind is Beat else None) for kind in kinds}
        tables |= {LeadValues: leads_of(parsed[Window])} if Window in kinds else {}
    for kind, table in tables.items() if file.shift_s else ():
        tables[kind] = table.assign(**{name: (table[name] + file.shift_s).round(5) for name in _TIMES if name in table})
    return {kind: table for kind, table in tables.items() if len(table)}, damaged


def _header(path: Path) -> list[str]:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        names = next(csv.reader([file.readline(_LONGEST_HEADER)]))
    if not set(REQUIRED[_TABLES[path.name]]) <= set(names):
        raise ValueError("its first row is not as `qtvlive analyze` wrote it")
    return names


def _read_rows(kind: type, header: list[str], data: bytes) -> pd.DataFrame:
    """Columns that the table lacks are absent. A row with a cell too many, or text for a number, is left out."""
    types = FIELD_TYPES[kind]
    rows = pd.read_csv(
        io.BytesIO(b"," * (len(header) - 1) + b"\n" + data),  # pandas would take a long first row for an index
        names=header,
        dtype={name: object for name, own in types.items() if own is str},
        na_values=[""],
        keep_default_na=False,
        on_bad_lines="skip",
        encoding_errors="replace",
        low_memory=False,
    ).reindex(columns=list(types))
    is_sound, columns = rows[list(REQUIRED[kind])].notna().all(axis=1).to_numpy(), {}
    for name, own in types.items():
        values = rows[name] if own is str else pd.to_numeric(rows[name], errors="coerce")
        is_sound = is_sound & (values.isna() == rows[name].isna()).to_numpy()
        columns[name] = values.to_numpy(object if own is str else float)
    return frame({name: values[is_sound] for name, values in columns.items()})


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """Without a line that came twice, or whose time is spoilt."""
    times_s = column(table, "time_s") + (column(table, "number") / 1000 if "number" in table else 0)  # a window's leads
    if (times_s[1:] > times_s[:-1]).all():
        return table
    times_s = np.where(np.append(times_s[:-1] > times_s[1:], False), -np.inf, times_s)
    return table[times_s > np.maximum.accumulate(np.append(-np.inf, times_s[:-1]))]
