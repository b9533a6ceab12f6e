"""What a hospital monitor itself said, on disk: theirs.jsonl in a recording, and theirs.csv in an analysis."""

import csv
import math
import re
from array import array
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from qtvlive import ascii_json
from qtvlive.store.tables import csv_text
from qtvlive.stream import LATEST_S, Theirs

TABLE = "theirs.csv"
NUMBERS = ("hr_bpm", "qt_ms", "qtc_ms")
COLUMNS = ("time_s", *NUMBERS, "alarms")
_REPEAT_S = 8.0  # so that at a report every 5 s, one is kept in time for a replay not to go stale
_DISARMED = re.compile(r"^'(?=\s*[=+@-])")


class Repeats:
    """Most reports only repeat the last, and few of those are kept."""

    def __init__(self) -> None:
        self._last, self._kept_s = Theirs(), -math.inf

    def keeps(self, theirs: Theirs, time_s: float) -> bool:
        if is_kept := theirs != self._last or time_s - self._kept_s >= _REPEAT_S:
            self._last, self._kept_s = theirs, time_s
        return is_kept


class _TheirLine(msgspec.Struct):
    sample: Annotated[int, msgspec.Meta(ge=0, lt=2**62)]
    hr_bpm: float | None = None
    qt_ms: float | None = None
    qtc_ms: float | None = None
    alarms: tuple[str, ...] = ()


class TheirTable:
    """Writes theirs.csv, if there is anything to write."""

    def __init__(self, folder: Path) -> None:
        self.rows, self._path, self._repeats, self._waiting = 0, folder / TABLE, Repeats(), list[dict[str, object]]()

    def add(self, theirs: Theirs, time_s: float) -> None:
        if self._repeats.keeps(theirs, time_s):
            self._waiting.append(vars(theirs) | {"time_s": time_s, "alarms": theirs.alarms_text})
            if len(self._waiting) >= 1000:
                self.flush()

    def flush(self) -> None:
        if self._waiting:
            text = csv_text(COLUMNS, self._waiting)
            with self._path.open("ab") as file:
                file.write((text.partition("\n")[2] if self.rows else text).encode())
            self.rows, self._waiting = self.rows + len(self._waiting), []


class TheirFile:
    """Nothing is read before it is asked for, and then only what has been added. `fs` is that of a recording.

    `rows` is how many a table was written with.
    """

    def __init__(self, path: Path, fs: float | None = None, rows: int = 0) -> None:
        self.path, self._fs, self._written, self._damaged = path, fs, rows, 0
        self._rows = array("d")  # of the time, the numbers, and the place of the alarms among `_alarms`
        self._alarms: dict[tuple[str, ...], int] = {}
        self._read_bytes, self._last_s = 0, 0.0
        self._table = np.empty((0, len(COLUMNS)))

    def read(self) -> tuple[np.typing.NDArray[np.float64], list[tuple[str, ...]]]:
        """The rows in order of time, and the alarms that their last column counts."""
        with suppress(OSError), self.path.open("rb") as file:  # whoever expects the file names its loss
            file.seek(self._read_bytes)
            for line in file:
                if not line.endswith(b"\n"):
                    break
                if self._fs or self._read_bytes:
                    self._add(line)
                self._read_bytes += len(line)
        if self._rows:
            self._table = np.concatenate([self._table, np.reshape(self._rows, (-1, len(COLUMNS)))])
            self._rows = array("d")
        return self._table, list(self._alarms)

    @property
    def problem(self) -> str | None:
        if (rows := len(self.read()[0])) < self._written:
            return f"holds {rows} of its {self._written} rows"
        return f"has {self._damaged} damaged line(s)" if self._damaged else None

    def since(self, time_s: float) -> Iterator[tuple[float, Theirs]]:
        table, alarms = self.read()
        for row in table[table[:, 0].searchsorted(time_s) :]:
            at_s, *numbers, place = row.tolist()
            hr_bpm, qt_ms, qtc_ms = (None if math.isnan(each) else each for each in numbers)
            yield at_s, Theirs(hr_bpm, qt_ms, qtc_ms, alarms[int(place)])

    def _add(self, line: bytes) -> None:
        try:
            numbers, alarms = self._parsed(line)
            if len(numbers) != len(COLUMNS) - 1 or not self._last_s <= numbers[0] < LATEST_S:
                raise ValueError
        except (ValueError, RecursionError, csv.Error, msgspec.DecodeError):
            self._damaged += 1
        else:
            self._last_s = numbers[0]
            self._rows.extend([*numbers, self._alarms.setdefault(alarms, len(self._alarms))])

    def _parsed(self, line: bytes) -> tuple[list[float], tuple[str, ...]]:
        if self._fs is None:
            *cells, text = next(csv.reader([line.decode()]))
            return [float(cell or "nan") for cell in cells], (_DISARMED.sub("", text),) * bool(text)
        try:
            said = msgspec.json.decode(line, type=_TheirLine)
        except msgspec.DecodeError:  # it also refuses a lone surrogate, or a NaN
            said = msgspec.convert(ascii_json.decode(line), _TheirLine)
        numbers = (said.hr_bpm, said.qt_ms, said.qtc_ms)
        return [said.sample / self._fs, *(math.nan if each is None else each for each in numbers)], said.alarms
