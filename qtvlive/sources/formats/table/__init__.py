"""Text tables, as people, spreadsheets and devices save them. The first lines settle how the rest is read."""

import io
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import chain
from pathlib import Path

import numpy as np

from qtvlive.errors import InputError
from qtvlive.sources.formats.base import Piece, Samples, Signal, SignalFile, blame_file, skip_samples
from qtvlive.sources.formats.placement import Placement, Rows, agreed_rate
from qtvlive.sources.formats.table import cells, columns, names
from qtvlive.sources.formats.table.columns import Column
from qtvlive.sources.formats.table.layout import find_layout, is_blank
from qtvlive.sources.formats.table.lines import line_batches
from qtvlive.sources.formats.table.preamble import Facts, rate_of_interval, read_facts
from qtvlive.sources.formats.table.programs import LabChartBlocks, sidecars, with_program, with_sidecars
from qtvlive.sources.formats.table.rows import RowReader, column_texts
from qtvlive.sources.formats.table.timing import find_timing
from qtvlive.sources.leads import is_named_as_ecg, is_named_as_lead_off, listing, mv_per
from qtvlive.stream import Notice

_HEAD_LINES, _HEAD_CHARACTERS = 30_000, 4_000_000
_SLOW_PIPE_S, _SLOW_PIPE_LINES = 4.0, 400  # a pipe that is fed live gives a shorter head
_VOLTS: dict[float | None, str] = {1e3: "V", 1.0: "mV", 1e-3: "µV", 1e-6: "nV"}
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", cells.SPACES: "spaces"}


def open_file(path: Path) -> SignalFile:
    with blame_file(path, "a text file"):
        return TableFile(path, path.open("rb"))


class TableFile(SignalFile):
    """Takes over the stream, and reads it once."""

    def __init__(self, path: Path, stream: io.BufferedReader) -> None:
        super().__init__(path)
        self._stream = self.held.enter_context(stream)
        try:
            self._size = os.fstat(stream.fileno()).st_size if stream.seekable() else 0
            self._batches = line_batches(stream, path)
            with np.errstate(all="ignore"):
                self._study(self._read_head())
        except BaseException:
            self.close()
            raise

    def _read_head(self) -> list[str]:
        self._first_lines: list[str] = []
        began, characters = time.monotonic(), 0
        for batch in self._batches:
            self._first_lines += batch or ()
            characters += sum(map(len, batch or ()))
            is_slow = not self._size and time.monotonic() - began > _SLOW_PIPE_S
            if (
                len(self._first_lines) >= (_SLOW_PIPE_LINES if is_slow else _HEAD_LINES)
                or characters > _HEAD_CHARACTERS
            ):
                break
        return self._first_lines[:_HEAD_LINES]

    def _study(self, head: list[str]) -> None:
        self._layout = layout = find_layout(head, self.path)
        self._above, self._body = head[: layout.first_row], self._first_lines[layout.first_row :]
        rows = [line for line in head[layout.first_row :] if not is_blank(line) and not cells.is_comment(line)]
        self._facts = facts = self._find_facts(rows)
        texts = column_texts(rows, layout, range(layout.width))
        self._first_cells = [next(filter(None, map(cells.trimmed, own)), "") for own in texts]
        found = columns.describe_columns(layout, facts, texts)
        self._bookkeeping = [column for column in found if columns.is_bookkeeping(column, alone=layout.width == 1)]
        self._columns = [
            c for c in found if c not in self._bookkeeping and (len(c.known) > len(rows) / 20 or _is_wanted(c))
        ]
        if not self._columns:
            raise InputError(f"{self.path} has no column of samples, only time or text; export the ECG with it")
        self._others = [column for column in found if column not in self._bookkeeping]
        self._bookkeeping = [] if facts.is_unbroken else self._bookkeeping
        lone_name = facts.lead if len(self._columns) == 1 else ""
        self._columns = [
            _completed(column, lone_name or f"signal {number}", facts.unit)
            for number, column in enumerate(self._columns, 1)
        ]
        self._stated = facts.fs or next(filter(None, map(rate_of_interval, layout.units)), None)
        self.signals = [
            Signal(c.name, self._stated, c.channel.unit, rails=c.channel.rails, is_ecg=c.channel.is_ecg)
            for c in self._columns
        ]

    def _find_facts(self, rows: Sequence[str]) -> Facts:
        facts = with_program(read_facts(self._above, rows[:20]), self._above, self._layout, self.path)
        beside = sidecars(self.path) if self._size and self.path.is_file() else []
        if described := with_sidecars(facts, beside, self._layout):
            self.files += beside
        return described or facts

    def default_leads(self) -> list[int]:
        with np.errstate(all="ignore"):
            leads, self.other_guesses = columns.choose_leads(self._columns)
        return leads

    def first_samples(self, leads: Sequence[int], count: int) -> Samples:
        heads = np.column_stack([self._columns[lead].head for lead in leads])
        return heads[np.isfinite(heads[:, 0])][:count]

    def select(self, leads: Sequence[int]) -> list[Signal]:
        """A dry run over the first lines, so that a file is refused before anything is shown of it."""
        self._leads, self.notes = [self._columns[lead] for lead in leads], []
        with np.errstate(all="ignore"):
            self._find_rate()
            reader = self._reader([])
            values = reader.read(self._body)
        reader.judge()
        is_whole = bool(self._size) and self._stream.tell() >= self._size
        if is_whole and np.isnan(values[:, : len(leads)]).all():
            raise InputError(f"{self._leads[0].name} in {self.path} has no values; export it again")
        self.notes.insert(0, self._choices())
        self._note_doubtful_mark(self._leads[0])
        self.start_time = self._start_time()
        return [replace(self.signals[lead], fs=self._fs) for lead in leads]

    def _find_rate(self) -> None:
        self._timing = timing = find_timing(self._bookkeeping, self._leads, self._others)
        clock, stated = timing.clock, self._stated
        if clock and len(self._leads) > 1 and np.isnan(self._leads[0].head).any():
            alone = find_timing(self._bookkeeping, self._leads[:1], self._others)
            if alone.takes_turns and alone.clock and alone.clock.interval_s > 1.02 * clock.interval_s:
                both = listing([lead.name for lead in self._leads])
                raise InputError(f"{both} are in different rows of {self.path}; choose one of them with --lead")
        if clock and timing.takes_turns and self._facts.names_all:  # the program stated its fastest channel's rate
            stated = None
        self._fs, self._is_stated = agreed_rate(self, stated, clock, timing.rows), stated is not None
        if clock is None:
            self._explain_unused_time()

    def _explain_unused_time(self) -> None:
        for column in self._bookkeeping:
            if column.mark != ":" and not names.is_named_as_time(column.name, column.channel.unit):
                continue
            if len(column.known) > 2 and np.mean(np.diff(column.known) < 0) > 0.5:
                raise InputError(f"time runs backwards in {self.path}; sort it with the oldest row first")
            if column is self._timing.counter:
                self.why_no_rate = f"has {_title(column)} going up by 1, which may be samples or milliseconds"
                continue
            example = self._first_cells[column.index][:30]
            self.why_no_rate = f'gives no rate by {_title(column)}, which holds values such as "{example}"'
            self.notes.append(f"{_title(column)} cannot be read as time, so gaps in it go unseen")

    def _start_time(self) -> datetime | None:
        time, stated = self._timing.time, self._facts.start_time
        if time is None:
            return stated
        if stated is None:
            return columns.start_time(time, self._first_cells[time.column.index])
        offset_s = time.column.known[0] * time.unit_s * self._facts.starts_at_zero
        with suppress(OverflowError):
            return stated + timedelta(seconds=offset_s)
        return None

    def _choices(self) -> str:
        parts, time, counter = [f"read as {self._facts.form}"], self._timing.time, self._timing.counter
        if self._layout.width > 1:
            parts.append(f"{self._layout.width} columns between {_SEPARATORS[self._layout.separator]}")
        if any(column.mark == "," for column in self._columns):
            parts.append("decimal commas")
        parts.append(f"samples from line {self._layout.first_row + 1}")
        if time:
            unit = "" if time.column.mark == ":" else f" in {columns.TIME_UNITS[time.unit_s]}"
            parts.append(f"time{unit} from {_title(time.column)}")
        if counter:
            parts.append(f"{_title(counter)} counts the samples")
        if self._fs:
            parts.append(f"{self._fs:g} Hz {'as stated' if self._is_stated else 'by that time'}")
        if units := {_VOLTS.get(mv_per(lead.channel.unit), "") for lead in self._leads} - {""}:
            parts.append(f"values in {' and '.join(sorted(units))}")
        return ", ".join(parts)

    def _note_doubtful_mark(self, column: Column) -> None:
        """Either reading gives the same beats, so this is no reason to refuse the file."""
        (texts,) = column_texts(self._body[:_SLOW_PIPE_LINES], self._layout, [column.index])
        if (column.mark == "," or self._layout.separator == ";") and cells.may_be_thousands(texts, column.mark):
            self.notes.append(
                f"{cells.trimmed(texts[0])} is read as a decimal; if it is thousands, amplitudes are 1000 times too "
                "small: save the numbers without separators"
            )

    def check_wave(self, leads: Sequence[int], wave: int) -> None:
        if np.isnan(self.first_samples([leads[0], wave], _HEAD_LINES)[:, 1]).sum() > len(self._leads[0].known) / 3:
            raise InputError("it has no value in many of the ECG's rows")

    def _reader(self, flags: Sequence[int], waves: Sequence[int] = ()) -> RowReader:
        others = ([self._columns[index] for index in each] for each in (flags, waves))
        return RowReader(self.path, self._layout, self._timing, self._leads, *others)

    def read(self, leads: Sequence[int], start: int) -> Iterator[Piece]:
        """`leads` are those of `select`, and then any flags and waves."""
        self._row_reader = self._reader(self.without_waves(leads)[len(self._leads) :], self.waves)
        self._placement = Placement(self, self._fs, self._timing.clock, self._timing.modulus)
        return skip_samples(self._placement.pieces(self._rows(self._row_reader, leads)), start)

    def findings(self) -> Iterator[str]:
        return chain(self._row_reader.findings(), self._placement.findings())

    def _rows(self, reader: RowReader, leads: Sequence[int]) -> Iterator[Rows]:
        channels = [self._columns[lead].channel for lead in leads]
        scales, zeros = np.array([(channel.scale, channel.zero) for channel in channels]).T
        blocks = LabChartBlocks(self._above, self._layout.separator, self.path)
        is_silent, time = False, self._timing.time
        for lines in chain([self._body], self._batches):
            if is_silent != (lines is None):
                is_silent = lines is None
                self.notices.append(Notice("no_data", is_silent, f"{self.path} fell silent" if is_silent else ""))
            if lines is None:
                yield Rows(np.empty((0, len(leads))), np.empty(0), np.empty(0))
            elif len(values := reader.read(blocks.checked(lines))):
                absent = np.full(len(values), np.nan)
                stamps = values[:, len(leads)] * time.unit_s if time else absent
                counts = values[:, -1] if self._timing.counter else absent
                yield Rows((values[:, : len(leads)] - zeros) * scales, stamps, counts)
            self.share_read = min(1, self._stream.tell() / self._size) if self._size else 0.0
        reader.judge()


def _is_wanted(column: Column) -> bool:
    """Even if it has hardly a value in the first lines."""
    return is_named_as_ecg(column.name) or is_named_as_lead_off(column.name)


def _completed(column: Column, name: str, unit: str) -> Column:
    """With this name and unit where it has none of its own."""
    name = column.name if column.name and not column.name.isdecimal() else name
    return replace(column, channel=replace(column.channel, name=name, unit=column.channel.unit or unit))


def _title(column: Column) -> str:
    return f'"{column.name}"' if column.name else f"column {column.index + 1}"
