"""Lines of samples to arrays, with an account of what could not be read."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from qtvlive.errors import InputError
from qtvlive.sources.formats.table import cells
from qtvlive.sources.formats.table.columns import Array, Column
from qtvlive.sources.formats.table.layout import Layout, is_blank
from qtvlive.sources.formats.table.lines import LONG_FILE_LINES, Lines
from qtvlive.sources.formats.table.plain import plain_values
from qtvlive.sources.formats.table.timing import Sieve, Timing

_BLANKS_IN_A_GAP = 3  # where nothing counts the rows, fewer blank lines are layout and more are missing samples
_JUDGED_ROWS = 1000
_MOST_SPOILT = 0.2  # of those: more is a way of writing numbers that we do not know, and no accident
_QUOTED_CHARACTERS = 30
_LONG_BATCH_LINES = 500  # from which the quick way repays its start


def column_texts(lines: Sequence[str], layout: Layout, indices: Iterable[int]) -> list[list[str]]:
    """The cells of some columns. A row with numbers beyond the last column is garbled, and stands whole in each."""
    separator, width = layout.separator, layout.width
    if separator != cells.SPACES and {line.count(separator) for line in lines} == {width - 1}:
        joined = separator.join(lines)  # the usual case, at twice the speed
        if '"' not in joined:
            flat = joined.split(separator)
            return [flat[index::width] for index in indices]
    rows = [cells.split(line, separator) for line in lines]
    for place in [place for place, row in enumerate(rows) if len(row) != width]:
        row = rows[place]
        is_shifted = len(row) < width and separator == cells.SPACES and width > 2
        is_garbled = is_shifted or any(map(cells.is_number, row[width:]))
        rows[place] = [f"{lines[place]}…"] * width if is_garbled else row + [""] * (width - len(row))
    return [[row[index] for row in rows] for index in indices]


class RowReader:
    """Reads the leads, then any lead-off flags, waves, time and counter, as the columns of one array."""

    def __init__(
        self,
        path: Path,
        layout: Layout,
        timing: Timing,
        leads: Sequence[Column],
        flags: Sequence[Column],
        waves: Sequence[Column],
    ) -> None:
        self._path, self._layout, self._leads = path, layout, len(leads)
        self._columns, self._is_timed = [*leads, *flags, *waves, *timing.columns], bool(timing.columns)
        self._is_wave = np.array([column in waves for column in self._columns])  # which alone makes no row a sample
        self._sieve, self._takes_turns = Sieve(timing, len(leads)), timing.takes_turns
        # A flag that is written only now and then holds until the next. One that is never 0 is empty while all is well.
        self._states = {column: 0.0 for column, flag in enumerate(flags, len(leads)) if 0 in flag.known}
        self._line = layout.first_row  # lines before the next batch
        self._waiting = self._waiting_blanks = 0  # rows without a value, which count only if a sample follows
        self._skipped_blanks = self._spoilt = self._empty = 0
        self._first_spoilt = ""
        self._recent_rows = self._recent_spoilt = 0

    def read(self, lines: Sequence[str]) -> Array:
        blocks = list(self._blocks(lines)) if lines else []
        if not blocks:
            return np.empty((0, len(self._columns)))
        values = np.concatenate(blocks)
        for column, state in self._states.items():
            flags = np.append(state, values[:, column])
            values[:, column] = flags[np.maximum.accumulate(np.isfinite(flags) * np.arange(len(flags)))][1:]
            self._states[column] = values[-1, column]
        return self._sieve.sift(values)

    def _blocks(self, lines: Sequence[str]) -> Iterator[Array]:
        is_long = self._line >= LONG_FILE_LINES and len(lines) >= _LONG_BATCH_LINES
        values = plain_values(lines, self._layout, self._columns) if is_long and isinstance(lines, Lines) else None
        yield from self._with_care(lines) if values is None else self._after_waiting(values)
        self._line += len(lines)
        self._recent_rows += len(lines)
        if self._recent_rows >= _JUDGED_ROWS:
            self.judge()

    def _with_care(self, lines: Sequence[str]) -> Iterator[Array]:
        uncommented = ["" if cells.is_comment(line) else line for line in lines]
        texts = column_texts(uncommented, self._layout, [column.index for column in self._columns])
        values = np.column_stack([column.values(own) for column, own in zip(self._columns, texts, strict=True)])
        start = 0
        for place in np.flatnonzero(np.isnan(values[:, : self._leads]).any(axis=1)).tolist():
            line = lines[place]
            if not is_blank(line) and not cells.is_comment(line):
                lacking = [
                    own[place]
                    for own, value in zip(texts[: self._leads], values[place], strict=False)
                    if value != value
                ]
                self._account(place, lacking)
            if (np.isnan(values[place]) | self._is_wave).all():
                yield from self._after_waiting(values[start:place])
                start = place + 1
                self._waiting += not cells.is_comment(line)
                self._waiting_blanks += is_blank(line) and not (line.strip() == '""' and self._layout.width == 1)
        yield from self._after_waiting(values[start:])

    def _after_waiting(self, values: Array) -> Iterator[Array]:
        if len(values) == 0:
            return
        if self._waiting and not self._is_timed:
            layout_only = self._waiting_blanks if self._waiting < _BLANKS_IN_A_GAP else 0
            self._skipped_blanks += layout_only
            self._empty += self._waiting_blanks - layout_only
            for done in range(layout_only, self._waiting, _JUDGED_ROWS):
                yield np.full((min(_JUDGED_ROWS, self._waiting - done), values.shape[1]), np.nan)
        self._waiting = self._waiting_blanks = 0
        yield values

    def _account(self, place: int, lacking: Sequence[str]) -> None:
        spoilt = next((cell for cell in lacking if not cells.is_absent(cell)), None)
        if spoilt is None:
            self._empty += 1
            return
        if not self._recent_spoilt:
            self._recent_example = f'"{spoilt.strip()[:_QUOTED_CHARACTERS]}" in line {self._line + place + 1}'
        self._first_spoilt = self._first_spoilt or f"line {self._line + place + 1}"
        self._spoilt += 1
        self._recent_spoilt += any(map(str.isdigit, spoilt))  # a word, such as a board's "leads off", is a plain gap

    def judge(self) -> None:
        """Refuse the file if too many of the rows since the last call held a number that could not be read."""
        if self._recent_spoilt > _MOST_SPOILT * max(self._recent_rows, 100):
            raise InputError(
                f"{self._path} has many cells that are not plain numbers, such as {self._recent_example}; "
                "save them as in -0.25, with no unit"
            )
        self._recent_rows = self._recent_spoilt = 0

    def findings(self) -> Iterator[str]:
        if self._spoilt:
            yield f"rows that could not be read count as missing samples: {self._spoilt}, from {self._first_spoilt} on"
        if self._sieve.taken_out:
            yield f"rows that hold only other signals or events were passed over: {self._sieve.taken_out}"
        if (empty := self._empty - self._sieve.taken_out) > 0 and not self._takes_turns:
            yield f"rows with an empty cell count as missing samples: {empty}"
        if self._skipped_blanks:
            yield f"lone blank lines among the samples were skipped, not counted as samples: {self._skipped_blanks}"
