"""Text: a line per sample, with one or more columns, and `!` for a lead that is off.

Without --fs this is SparkFun's AD8232 sketch. That has no sample clock: it sends as fast as 9600 baud allows, so a
line takes as long as it has bytes. Its samples are put on an even grid by their place in the byte stream.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from qtvlive.errors import InputError
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.leads import mv_per_given_unit
from qtvlive.sources.protocols.base import (
    GAIN_ASSUMED,
    HIGH_PASS,
    Board,
    Decoder,
    Emulator,
    Frame,
    Heard,
    IncompleteError,
    Reading,
    numbered,
)

_STOCK_BAUD = 9600
_STOCK_TOP_COUNT = 1023
_FULL_LINK = (0.8, 1.25)  # lines that take about all of the link's speed are paced by it
_BITS_PER_BYTE = 10
_STOCK_LINE_BYTES = 5  # three digits, CR and LF
_NO_CLOCK = "the link's speed paces the samples, not a clock; the qtvlive sketch for the AD8232 has one"
STOCK_SKETCH = Board(
    "AD8232 (stock sketch)",
    _STOCK_BAUD / _BITS_PER_BYTE / _STOCK_LINE_BYTES,
    ("ECG",),
    (0, 1023),
    5000 / 1024,
    gain=1100,
    zero=512,
    calibrated=False,
    notes=("no --fs was given, so this is taken for SparkFun's AD8232 sketch", GAIN_ASSUMED, HIGH_PASS),
    no_variability=_NO_CLOCK,
)
_UNCHECKED = "text lines have no counter or checksum: an even sample clock is taken on trust"
_MOST_COLUMNS = 32
_SPIKE_COUNTS = 80
# A line is taken with the break before it, so one that was cut at its start is never read.
_LINE = re.compile(rb"[\r\n]{1,4}+([ -~\t]*+)")
_CELL = re.compile(rb"(?:[A-Za-z]\w*[:=])?(!|[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?|(?i:nan))")
_WORDS = re.compile(rb"[A-Za-z]{3}")
_SEPARATOR = re.compile(rb"\s*[,;]\s*|\s+")


class Ascii(Decoder):
    name = "ascii"
    title = "Text, a line per sample; AD8232 with SparkFun's sketch"
    bauds = (_STOCK_BAUD, 115200, 57600, 230400)
    longest_frame = 512
    listen_s = 1.5

    def __init__(self, options: SourceOptions) -> None:
        super().__init__(options)
        self._digits = _LostDigits()
        self._mv_per_unit = mv_per_given_unit(options.unit) if options.unit else None
        self._clock = _ByteClock() if options.fs is None else None
        self._line_bytes = _STOCK_LINE_BYTES

    def parse(self, data: bytes) -> Frame | None:
        line = _LINE.match(data)
        if not data or (line and line.end() == len(data) < self.longest_frame):
            raise IncompleteError
        if line is None or data[line.end() : line.end() + 1] not in (b"\r", b"\n"):
            return None
        cells = [_CELL.fullmatch(cell) for cell in _SEPARATOR.split(line[1].strip().rstrip(b",;"))]
        values = [cell[1] for cell in cells if cell]
        if not len(values) == len(cells) <= _MOST_COLUMNS:
            return Frame(line.end(), ()) if _WORDS.search(line[1]) else None  # a remark is no lost sample
        row = tuple(math.nan if value == b"!" else float(value) for value in values)
        all_off = values == [b"!"]
        return Frame(line.end(), (row,), lead_off=all_off, layout=None if all_off else len(row))

    def readings(self, frame: Frame) -> Iterator[Reading]:
        if frame.rows and not frame.lead_off:
            self._line_bytes = frame.size
        for line in super().readings(frame):
            for reading, size in [(line, frame.size)] if self._mv_per_unit else self._digits.checked(line, frame.size):
                yield from self._clock.evenly(reading, size) if self._clock else (reading,)

    def board(self, heard: Heard) -> Board:
        rows = [reading.counts for reading in heard.readings if not reading.lead_off]
        if self.options.fs is None:
            fills_link = math.isclose(heard.bytes_per_s * _BITS_PER_BYTE, _STOCK_BAUD, rel_tol=0.15)
            in_range = all(len(row) == 1 and 0 <= row[0] <= _STOCK_TOP_COUNT for row in rows) and self._digits.all_whole
            if heard.baud != _STOCK_BAUD or self._mv_per_unit or not (fills_link and in_range):
                raise InputError("the port sends lines of numbers, which do not say their rate; give it with --fs")
            return STOCK_SKETCH
        link_load = self.options.fs * self._line_bytes * _BITS_PER_BYTE / heard.baud
        board = replace(
            STOCK_SKETCH,
            name="text lines",
            channels=numbered(len(rows[0]) if rows else _MOST_COLUMNS),  # `!` alone does not show the columns
            default_channel=_first_signal(rows),
            counts=None,
            notes=(_UNCHECKED, GAIN_ASSUMED),
            no_variability=_NO_CLOCK if _FULL_LINK[0] < link_load < _FULL_LINK[1] else None,
        )
        return self._scaled(board)

    def _scaled(self, board: Board) -> Board:
        """Whole numbers are a converter's counts, unless --unit says otherwise."""
        in_mv = replace(board, adc_mv_per_count=1.0, gain=1.0, zero=0.0)
        if self._mv_per_unit:
            return replace(in_mv, adc_mv_per_count=self._mv_per_unit, calibrated=True, notes=(_UNCHECKED,))
        if self._digits.all_whole or self.options.unit:
            return board
        return replace(in_mv, notes=(_UNCHECKED, "the numbers are taken for mV (--unit sets another unit)"))


def _first_signal(rows: Sequence[tuple[float, ...]]) -> int:
    """The first column that is no counter or clock."""
    for number, column in enumerate(zip(*rows, strict=True)):
        if sum(later > earlier for earlier, later in pairwise(column)) <= 0.9 * (len(column) - 1):
            return number
    return 0


class _LostDigits:
    """Drops a lone line that lost a digit or its line break, as in 512, 52, 514: it would pass for a QRS complex."""

    def __init__(self) -> None:
        self.all_whole = True
        self._before: tuple[Reading, int] | None = None
        self._suspect: tuple[Reading, int] | None = None

    def checked(self, line: Reading, size: int) -> Iterator[tuple[Reading, int]]:
        self.all_whole &= not any(value % 1 > 0 for value in line.counts)
        before, suspect = self._before, self._suspect
        self._suspect = None
        if before and suspect:
            if size == before[1] and _distance(before[0], line) < _distance(before[0], suspect[0]) / 4:
                line = line._replace(lost=line.lost + suspect[0].lost + 1)
            else:
                yield suspect
        elif before and self.all_whole and _is_odd_size(size, before[1]) and _distance(before[0], line) > _SPIKE_COUNTS:
            self._suspect = line, size
            return
        self._before = line, size
        yield line, size


def _is_odd_size(size: int, usual: int) -> bool:
    """A pacing spike from 512 to 1023 or to 0 is neither."""
    return size == usual - 1 or size >= usual + 2


def _distance(one: Reading, other: Reading) -> float:
    return sum(abs(a - b) for a, b in zip(one.counts, other.counts, strict=False))


class _ByteClock:
    """Gives a sample for every five bytes, interpolated between the lines on either side."""

    def __init__(self) -> None:
        self._before: tuple[Reading, int] | None = None
        self._due = 0  # bytes from the line before to the next even sample

    def evenly(self, line: Reading, size: int) -> Iterator[Reading]:
        before, self._before = self._before, (line, size)
        if before is None or line.lost:
            self._due = _STOCK_LINE_BYTES
            yield line
            return
        earlier, span = before
        while self._due <= span:
            share = self._due / span
            between = tuple(a + (b - a) * share for a, b in zip(earlier.counts, line.counts, strict=False))
            yield line if share == 1 else Reading(between, earlier.lead_off or line.lead_off)
            self._due += _STOCK_LINE_BYTES
        self._due -= span


class StockSketchEmulator(Emulator):
    decoder = Ascii
    board = STOCK_SKETCH
    baud = _STOCK_BAUD

    def encode(self, counts: Sequence[int], number: int, *, lead_off: bool) -> bytes:
        return (b"" if number else b"\r\n") + (b"!" if lead_off else b"%d" % counts[0]) + b"\r\n"

    def period_s(self, frame: bytes) -> float:
        return len(frame.lstrip()) * _BITS_PER_BYTE / _STOCK_BAUD


class ColumnsEmulator(Emulator):
    """A sketch with a timer that prints every lead in µV."""

    decoder = Ascii
    board = Board("text lines", 250, numbered(_MOST_COLUMNS), (-(10**6), 10**6), 0.001, gain=1)
    baud = 115200

    def frame(self, mv: Sequence[float]) -> bytes:
        self.sent += 1
        return self.encode([self.board.to_count(value) for value in mv], self.sent - 1, lead_off=mv[0] != mv[0])

    def encode(self, counts: Sequence[int], number: int, *, lead_off: bool) -> bytes:
        return (b"" if number else b"\n") + (b"!" if lead_off else b",".join(b"%d" % count for count in counts)) + b"\n"
