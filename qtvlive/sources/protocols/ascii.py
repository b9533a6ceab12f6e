"""Text: a line per sample, with one or more columns, and `!` for a lead that is off.

Without --fs this is SparkFun's AD8232 sketch. That has no sample clock: it sends as fast as 9600 baud allows, so a
line takes as long as it has bytes. Its samples are put on an even grid by their place in the byte stream.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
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
from qtvlive.sources.protocols.damage import DamageFilter, ReadLine

_STOCK_BAUD = 9600
_STOCK_TOP_COUNT = 1023
_FULL_LINK = (0.8, 1.25)  # lines that take about all of the link's speed are paced by it
_BITS_PER_BYTE = 10
_STOCK_LINE_BYTES = 5  # three digits, CR and LF
_NO_CLOCK = "the baud rate, not a clock, times the samples (qtvlive's AD8232 sketch has a clock)"
STOCK_SKETCH = Board(
    "AD8232 (stock sketch)",
    _STOCK_BAUD / _BITS_PER_BYTE / _STOCK_LINE_BYTES,
    ("ECG",),
    (0, _STOCK_TOP_COUNT),
    5000 / 1024,
    gain=1100,
    zero=512,
    calibrated=False,
    notes=("no --fs was given, so this is taken for SparkFun's AD8232 sketch", GAIN_ASSUMED, HIGH_PASS),
    no_variability=_NO_CLOCK,
)
_UNCHECKED = "text lines have no counter or checksum, so uneven sampling by the board would go unnoticed"
_MOST_COLUMNS = 32
_SURE_BREAKS = 8
# A line is taken with the break before it, so one that was cut at its start is never read.
_LINE = re.compile(rb"[\r\n]{1,4}+([ -~\t]*+)")
_CELL = re.compile(rb"(?:[A-Za-z]\w*[:=])?(!|[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?|(?i:nan))")
_WORDS = re.compile(rb"[A-Za-z]{3}")
_LETTERS = re.compile(rb"[A-Za-z]+")
_LABEL = re.compile(rb"[A-Za-z]\w*[:=]")
_NUMBER = re.compile(rb"!|\d+\.?\d*")
_TO_SPACES = bytes.maketrans(b",;", b"  ")
_SEPARATOR = re.compile(rb"\s*[,;]\s*|\s+")


class Ascii(Decoder):
    name = "ascii"
    title = "Text, a line per sample; AD8232 with SparkFun's sketch"
    bauds = (_STOCK_BAUD, 115200, 57600, 230400)
    longest_frame = 512
    frames_to_resume = 1
    sees_all_damage = False
    listen_s = 1.5

    def __init__(self, options: SourceOptions) -> None:
        super().__init__(options)
        self._damage = DamageFilter()
        self._all_whole, self._after_remark = True, False
        self._lost = 0  # lines since the last that could be read
        self._crlf = 0  # over 0 while most lines end in two characters
        self._mv_per_unit = mv_per_given_unit(options.unit) if options.unit else None
        self._clock = _ByteClock() if options.fs is None else None
        self._line_bytes = _STOCK_LINE_BYTES

    def parse(self, data: bytes) -> Frame | None:
        line = _LINE.match(data)
        if not data or (line and line.end() == len(data) < self.longest_frame):
            raise IncompleteError
        if line is None or data[line.end() : line.end() + 1] not in (b"\r", b"\n"):
            return None
        cells = _cells(line[1])
        all_off = cells == (b"!",)
        if not cells or (self._last and not all_off and self.layout not in (None, len(cells))):
            return Frame(line.end(), (), text=line[0]) if self._last or _WORDS.search(line[1]) else None
        row = tuple(math.nan if cell == b"!" else float(cell) for cell in cells)
        return Frame(line.end(), (row,), lead_off=all_off, layout=None if all_off else len(row), text=line[0])

    def take_run(self, data: bytes, at: int, readings: list[Reading]) -> int:
        """Bare numbers with the usual line break, which is nearly all that a ward reads."""
        columns, last = self._columns, self._last
        if self._clock or self._lost or self._after_remark or abs(self._crlf) < _SURE_BREAKS or not last:
            return at
        line_break = b"\r\n" if self._crlf > 0 else b"\n"
        if last.lead_off or not (run := _run_of_lines(line_break, columns).match(data, at)):
            return at
        cells = run[0].translate(_TO_SPACES).split()
        spelt = [cells[column::columns] for column in range(columns)]
        sound = self._damage.sound_run([list(map(float, each)) for each in spelt], spelt)
        self._all_whole = self._all_whole and not any(value % 1 > 0 for each in sound for value in each.counts)
        readings += sound
        text = run[0][run[0].rindex(line_break) :]
        self._line_bytes, self._last = len(text), Frame(len(text), (), lead_off=False, layout=columns, text=text)
        return run.end()

    def readings(self, frame: Frame) -> Iterator[Reading]:
        text = frame.text.lstrip(b"\r\n")
        size = len(text) + self._usual_break(frame.size - len(text))
        self._after_remark = not frame.rows and self._is_remark(text)
        if not (frame.rows or self._after_remark):
            self._damage.note_damage()
            self._lost += max(1, round(len(_NUMBER.findall(_LABEL.sub(b" ", text))) / self._columns))
        for reading in super().readings(frame):
            self._line_bytes = self._line_bytes if frame.lead_off else size
            line, self._lost = ReadLine(reading._replace(lost=reading.lost + self._lost), _cells(text), size), 0
            for sound in self._damage.sound(line):
                self._all_whole &= not any(value % 1 > 0 for value in sound.reading.counts)
                yield from self._clock.evenly(sound.reading, sound.size) if self._clock else (sound.reading,)

    @property
    def _columns(self) -> int:
        return self.layout if isinstance(self.layout, int) else 1

    def _usual_break(self, size: int) -> int:
        """A break that lost one of its two characters still took the time of both. An empty line lost its digit."""
        is_settled, usual = abs(self._crlf) > _SURE_BREAKS // 2, 2 if self._crlf > 0 else 1
        self._crlf = min(max(self._crlf + (1 if size > 1 else -1), -_SURE_BREAKS), _SURE_BREAKS)
        if not is_settled or self._after_remark:
            return size
        if size < usual:
            self._damage.note_damage()
        elif size == 2 * usual and self._damage.is_lossy:
            self._lost += 1
        return usual

    def _is_remark(self, text: bytes) -> bool:
        """Words are no lost sample, unless they are the labels of a damaged line."""
        labels = b"".join(_LETTERS.findall(self._last.text)) if self._last else b""
        has_labels_only = set(b"".join(_LETTERS.findall(text))) <= set(labels)
        return not text.strip() or (bool(_LETTERS.search(text)) and not has_labels_only)

    def board(self, heard: Heard) -> Board:
        rows = [reading.counts for reading in heard.readings if not reading.lead_off]
        if self.options.fs is None:
            fills_link = math.isclose(heard.bytes_per_s * _BITS_PER_BYTE, _STOCK_BAUD, rel_tol=0.15)
            in_range = all(len(row) == 1 and 0 <= row[0] <= _STOCK_TOP_COUNT for row in rows) and self._all_whole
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
        if self._all_whole or self.options.unit:
            return board
        return replace(in_mv, notes=(_UNCHECKED, "the numbers are taken for mV (--unit sets another unit)"))


@cache
def _run_of_lines(line_break: bytes, columns: int) -> re.Pattern[bytes]:
    """None of them is longer than a frame may be."""
    number = rb"-?+\d{1,6}+(?:\.\d{1,6}+)?+"
    return re.compile(rb"(?:%s%s(?:[,;\t ]%s){%d}(?=[\r\n]))++" % (line_break, number, number, columns - 1))


def _cells(line: bytes) -> tuple[bytes, ...]:
    """The numbers without their labels, or none if the line holds anything else."""
    cells = [_CELL.fullmatch(cell) for cell in _SEPARATOR.split(line.strip().rstrip(b",;"))]
    numbers = tuple(cell[1] for cell in cells if cell)
    return numbers if len(numbers) == len(cells) <= _MOST_COLUMNS else ()


def _first_signal(rows: Sequence[tuple[float, ...]]) -> int:
    """The first column that is no counter or clock."""
    for number, column in enumerate(zip(*rows, strict=True)):
        if sum(later > earlier for earlier, later in pairwise(column)) <= 0.9 * (len(column) - 1):
            return number
    return 0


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

    def to_counts(self, mv: Sequence[float]) -> list[int]:
        return [self.board.to_count(value) for value in mv]

    def encode(self, counts: Sequence[int], number: int, *, lead_off: bool) -> bytes:
        return (b"" if number else b"\n") + (b"!" if lead_off else b",".join(b"%d" % count for count in counts)) + b"\n"
