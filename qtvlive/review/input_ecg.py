"""Random access to the ECG behind an analysis, whose input may be of any format."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import lru_cache
from typing import Any

import numpy as np

from qtvlive.errors import InputError
from qtvlive.store.excerpts import NoEcgError, Samples, open_input
from qtvlive.stream import Block, Gap

PAGE_VALUES = 1 << 18
_PAGES_KEPT = 12


class InputEcg:
    """A format that cannot seek is read once, as far as has been asked for, into a temporary file."""

    def __init__(self, summary: Mapping[str, Any]) -> None:
        self.missing: str | None = None
        self._leads = len(summary.get("leads", ()))
        self._size = PAGE_VALUES // max(1, self._leads)
        self._page = lru_cache(_PAGES_KEPT)(self._read_page)
        self._held = ExitStack()
        self._spooled: dict[int, int] = {}  # where each page is in that file
        self._next = -1  # the number of the page that `_pages` has come to
        try:
            self._source = self._held.enter_context(open_input(summary))
        except InputError as error:
            self._lose(error)
        else:
            self._first, self._end = self._source.info.start_sample, self._source.info.end_sample
            self._seeks, self._stamp = self._source.seek(self._first), self._files_stamp()
            self._spool = self._held.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._pages = self._paged()

    def close(self) -> None:
        self._held.close()

    def check(self) -> None:
        if not self.missing and self._files_stamp() != self._stamp:
            self._lose(NoEcgError("the input has been changed or moved since the review began; start that again"))

    def samples(self, start: int, stop: int) -> Samples:
        """NaN where there are none."""
        found = np.full((stop - start, self._leads), np.nan, np.float32)
        self.check()
        try:
            for number in range(max(0, start) // self._size, -(-stop // self._size)):
                if not self.missing and (page := self._page(number)) is not None:
                    at = number * self._size
                    first, end = max(start, at), min(stop, at + self._size)
                    found[first - start : end - start] = page[first - at : end - at]
        except (InputError, OSError) as error:
            self._lose(error)
        return found

    def _lose(self, error: Exception) -> None:
        cause = error if isinstance(error, NoEcgError) else f"the input cannot be read again: {error}"
        self.missing = f"there is no ECG, as {cause}"

    def _files_stamp(self) -> list[tuple[int, int]]:
        return [(path.stat().st_size, path.stat().st_mtime_ns) for path in self._source.info.files if path.is_file()]

    def _read_page(self, number: int) -> Samples | None:
        start = number * self._size
        if start + self._size <= self._first or (self._end is not None and start >= self._end):
            return None
        if self._seeks:
            if number != self._next:
                self._source.seek(max(start, self._first))
                self._pages = self._paged()
            found, page = next(self._pages, (-2, None))
            self._next = found + 1
            return page if found == number else None
        while self._next <= number and (read := next(self._pages, None)):
            self._next, self._spooled[read[0]] = read[0] + 1, self._spool.seek(0, 2)
            self._spool.write(read[1].tobytes())
        if number not in self._spooled:
            return None
        self._spool.seek(self._spooled[number])
        return np.frombuffer(self._spool.read(4 * self._size * self._leads), np.float32).reshape(self._size, -1)

    def _paged(self) -> Iterator[tuple[int, Samples]]:
        """Pages that lie wholly in a gap are passed over."""
        at, current = self._source.info.start_sample, None
        for item in self._source.items():
            if isinstance(item, Gap):
                at += item.samples
            rest = item.samples if isinstance(item, Block) else np.empty(0)
            while len(rest):
                number, place = divmod(at, self._size)
                if current is None or current[0] != number:
                    yield from filter(None, [current])
                    current = number, np.full((self._size, self._leads), np.nan, np.float32)
                count = min(len(rest), self._size - place)
                current[1][place : place + count], rest, at = rest[:count], rest[count:], at + count
        yield from filter(None, [current])
