"""VSCapture's wave files, from Philips and GE monitors. Each holds one wave, which only the file's name tells."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, time
from itertools import chain, groupby, islice
from operator import itemgetter
from pathlib import Path
from statistics import median_high

import numpy as np

from qtvlive.errors import InputError
from qtvlive.sources.formats import VSCAPTURE_NAME
from qtvlive.sources.formats.base import LONGEST_GAP_S, Piece, Samples, Signal, SignalFile, blame_file, skip_samples
from qtvlive.sources.formats.placement import Placement, Rows, Stamping
from qtvlive.sources.formats.table import cells
from qtvlive.sources.formats.table.lines import line_batches
from qtvlive.sources.leads import standard_name
from qtvlive.stream import UNKNOWN_DATE, Gap

_FORM = "a VSCapture wave file"
_BATCH_ROWS = 30_000
_PHILIPS_ECG = "ECG_ELEC_POTL"
_BLOCK_S, _BLOCK_TICKS, _TICKS_WRAP, _LARGEST_BLOCK = 0.256, 2048, 1 << 32, 2048
_ZERO_COUNT, _MV_PER_COUNT, _LEAST_COUNTS = 8192, 0.005, 1000
_MARKER_MV = 40.9  # a marker has no voltage, and lands at an end of the range or beyond it
_GE_HZ, _GE_PER_MV, _GE_CODES = 300.0, 10, -320
_HALF_DAY_S = 43_200.0
_CLOCK = re.compile(r"(\d\d?)[:.](\d\d)[:.](\d\d)")


def open_file(path: Path) -> SignalFile:
    named = VSCAPTURE_NAME.search(path.name)
    assert named
    with blame_file(path, _FORM):
        return (_PhilipsCsv if named[1] == "NOM" else _GeCsv)(path, named[2])


def _values(rows: Sequence[tuple[str, ...]]) -> Samples:
    return cells.numbers([row[-1].replace(",", ".") for row in rows], ".")


class _WaveCsv(SignalFile):
    """A decimal comma is not quoted, so a row's value is all that follows its times."""

    _row: re.Pattern[str]

    def __init__(self, path: Path, name: str) -> None:
        super().__init__(path)
        if not (head := list(islice(self._rows(), _BATCH_ROWS))):
            raise InputError(f"{path} has no rows as VSCapture writes them; if it is another table, rename it")
        self.signals = [self._describe(name, head)]

    def default_leads(self) -> list[int]:
        return [0] * self.signals[0].is_ecg

    def select(self, leads: Sequence[int]) -> list[Signal]:
        self.notes.append("VSCapture keeps no pace markers, and does not tell of a change of lead or filter")
        return super().select(leads)

    def _rows(self) -> Iterator[tuple[str, ...]]:
        self._unread = 0
        with blame_file(self.path, _FORM), self.path.open("rb") as file:
            size = max(1, self.path.stat().st_size)
            for lines in line_batches(file, self.path):
                self.share_read = min(1.0, file.tell() / size)
                for line in filter(None, lines or ()):
                    if match := self._row.fullmatch(line):
                        yield match.groups()
                    else:
                        self._unread += 1

    def read(self, leads: Sequence[int], start: int) -> Iterator[Piece]:
        return skip_samples(self._pieces(), start)

    def findings(self) -> Iterator[str]:
        if self._unread:
            yield f"rows that could not be read were left out: {self._unread}"

    @abstractmethod
    def _describe(self, name: str, head: Sequence[tuple[str, ...]]) -> Signal: ...

    @abstractmethod
    def _pieces(self) -> Iterator[Piece]: ...


class _PhilipsCsv(_WaveCsv):
    """The rows of a block of 256 ms share its Ticks."""

    _row = re.compile(r"([^,]*),(\d{1,10}),(?:[^,]*[- ]\d\d?[:.][^,]*,)?([^,]*(?:,\d+)?),\s*")

    def _describe(self, name: str, head: Sequence[tuple[str, ...]]) -> Signal:
        self._size = median_high(len(list(rows)) for _, rows in groupby(head, itemgetter(1)))
        if self._size > _LARGEST_BLOCK:
            raise ValueError("its Ticks stand still")
        with suppress(ValueError):
            self.start_time = datetime.strptime(re.sub(r"\D", " ", head[0][0]).strip(), "%d %m %Y %H %M %S %f")
        self._is_ecg = name.startswith(_PHILIPS_ECG)
        if self._is_ecg:
            name = standard_name(name.removeprefix(_PHILIPS_ECG).strip("_")) or "ECG"
            is_raw = np.mean(_values(head) > _LEAST_COUNTS) > 0.5
            how = "raw counts, taken as 5 µV each, as on every monitor seen" if is_raw else "mV, rounded to 10 µV"
            self.notes.append(f"read as VSCapture's Philips wave, in {how}")
        return Signal(name, self._size * 1000 / 256, "mV" if self._is_ecg else None, is_ecg=self._is_ecg)

    def _pieces(self) -> Iterator[Piece]:
        fs, at, last, blocks = self._size / _BLOCK_S, 0, None, list[Samples]()
        self._gaps = self._misfits = 0
        for ticks, own in groupby(self._rows(), itemgetter(1)):
            rows = list(islice(own, self._size + 1))
            if len(rows) != self._size:  # nothing tells which of its samples these are
                self._misfits += 1
                continue
            steps, off_grid = (1, 0) if last is None else divmod((int(ticks) - last) % _TICKS_WRAP, _BLOCK_TICKS)
            is_break = off_grid or not 0 < steps * _BLOCK_S <= LONGEST_GAP_S
            if blocks and (steps != 1 or is_break or len(blocks) * self._size >= _BATCH_ROWS):
                yield np.concatenate(blocks)[:, None]
                blocks = []
            if steps != 1 or is_break:
                yield (gap := self.time_break(at, fs) if is_break else Gap((steps - 1) * self._size))
                at, self._gaps = at + gap.samples, self._gaps + 1
            blocks.append(self._in_mv(_values(rows)) if self._is_ecg else _values(rows))
            at, last = at + self._size, int(ticks)
        if blocks:
            yield np.concatenate(blocks)[:, None]

    @staticmethod
    def _in_mv(values: Samples) -> Samples:
        """Block by block, as a later run adds to the same file, perhaps with the other option."""
        if (values > _LEAST_COUNTS).any() and not (values % 1 > 0).any():
            values = (values - _ZERO_COUNT) * _MV_PER_COUNT
        return np.where(np.abs(values) < _MARKER_MV, values, np.nan)

    def findings(self) -> Iterator[str]:
        yield from super().findings()
        if self._misfits:
            yield f"blocks that do not have the usual {self._size} rows were left out: {self._misfits}"
        if self._gaps:
            yield f"blocks are missing in {self._gaps} places; they count as gaps"


class _GeCsv(_WaveCsv):
    """Its times are whole seconds in the computer's own spelling, so they show only long gaps."""

    _row = re.compile(r"([^,]*\d[:.]\d\d[:.]\d\d[^,]*),([^,]*(?:,\d+)?),\s*")

    def _describe(self, name: str, head: Sequence[tuple[str, ...]]) -> Signal:
        if not re.fullmatch(r"ECG[123]", name):
            raise InputError(f"{self.path} holds {name} and no ECG; choose the file DRI_WF_ECG1WaveExport.csv")
        if not np.isnan(seconds := cells.clock_time(head[0][0].replace(".", ":").replace("\u202f", " "))):
            minutes, second = divmod(int(seconds) % 86_400, 60)
            self.start_time = datetime.combine(UNKNOWN_DATE, time(*divmod(minutes, 60), second))
        self.notes.append(
            "read as VSCapture's GE wave, at 300 Hz and 0.1 mV a unit; "
            "its times are whole seconds, so a loss of up to 2 s can go unseen, and shortens an interval"
        )
        return Signal(name, _GE_HZ, "mV", is_ecg=True)

    def _pieces(self) -> Iterator[Piece]:
        self._placement = Placement(self, _GE_HZ, Stamping(1 / _GE_HZ, 1.0))
        return self._placement.pieces(self._batches())

    def _batches(self) -> Iterator[Rows]:
        every, last = self._rows(), np.empty(0)
        while rows := list(islice(every, _BATCH_ROWS)):
            values, seconds = _values(rows), {text: _seconds(text) for text in {row[0] for row in rows}}
            mv = np.where(values > _GE_CODES, values / _GE_PER_MV, np.nan)
            stamps = np.unwrap(np.append(last, [seconds[row[0]] for row in rows]), period=_HALF_DAY_S)[len(last) :]
            yield Rows(mv[:, None], stamps, np.full(len(rows), np.nan))
            last = stamps[-1:]

    def findings(self) -> Iterator[str]:
        return chain(super().findings(), self._placement.findings())


def _seconds(text: str) -> float:
    """Of the half day, which needs no word for the afternoon."""
    hours, minutes, seconds = map(int, _CLOCK.findall(text)[-1])
    return (3600 * hours + 60 * minutes + seconds) % _HALF_DAY_S
