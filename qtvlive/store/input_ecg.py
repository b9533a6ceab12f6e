"""Random access to the ECG behind an analysis, whose input may be of any format."""

import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import fields
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qtvlive.errors import InputError
from qtvlive.sources.base import Source, SourceOptions
from qtvlive.sources.checksum import sha256_of
from qtvlive.sources.formats.array import ARRAY
from qtvlive.sources.resolve import is_device, open_source
from qtvlive.stream import Block, Gap, Wave

Samples = NDArray[np.float32]
PAGE_VALUES = 1 << 18
_PAGES_KEPT = 12


class InputEcg:
    """An analysis holds no ECG, so its input is opened again on first use, if it is still the same.

    A format that cannot seek is read once, as far as has been asked for, into a temporary file.
    """

    def __init__(self, summary: Mapping[str, Any], opener: Callable[[], Source] | None = None) -> None:
        self._opener = opener
        self._summary, self._leads = summary, len(summary.get("leads", ()))
        self._size = PAGE_VALUES // max(1, self._leads)
        self._page = lru_cache(_PAGES_KEPT)(self._read_page)
        self._spooled: dict[int, int] = {}  # where each page is in that file
        self._waves: Sequence[Wave] = ()  # whose columns follow the leads' in a page
        self._paced: dict[int, set[int]] = {}  # by page
        self._next = -1  # the number of the page that `_pages` has come to
        self._missing: str | None = None
        self._stamp: list[tuple[int, int]] | None = None

    def missing(self) -> str | None:
        """It completes "there is no ECG, as"."""
        if self._stamp is None:
            self._stamp = []
            try:
                self._missing = self._open()
            except InputError as error:
                self._missing = f"the input cannot be read again: {error}"
        if not self._missing and self._files_stamp() != self._stamp:
            self._missing = "the input has been changed or moved since it was opened"
        return self._missing

    def _open(self) -> str | None:
        summary, name = self._summary, self._summary["input"]["source"]
        if not summary.get("fs"):
            return "the analysis was made from a table of beats"
        if not self._opener and (name == "-" or name.startswith(ARRAY) or is_device(name)):
            return "the input was a stream or an array, which cannot be read again"
        weakref.finalize(self, (held := ExitStack()).close)
        options = {each.name: summary["source_options"].get(each.name, each.default) for each in fields(SourceOptions)}
        self._source: Source = held.enter_context(
            self._opener() if self._opener else open_source(name, SourceOptions(**options))
        )
        info = self._source.info
        now = [sha256_of(path) for path in info.files if path.is_file()], list(info.lead_names), info.fs
        if now != ([file["sha256"] for file in summary["input"]["files"]], summary["leads"], summary["fs"]):
            return f"{name} has changed since it was analysed"
        self._waves = info.waves
        self._first, self._end = info.start_sample, info.end_sample
        self._seeks, self._stamp = self._source.seek(self._first), self._files_stamp()
        self._spool = held.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._pages = self._paged()
        return None

    def samples(self, start: int, stop: int) -> Samples:
        """NaN where there are none."""
        return self._columns(start, stop)[:, : self._leads]

    @property
    def waves(self) -> Sequence[Wave]:
        self.missing()
        return self._waves

    def held(self, start: int, stop: int) -> Samples:
        return self._columns(start, stop)[:, self._leads :]

    def paced(self, start: int, stop: int) -> NDArray[np.int64]:
        numbers, marked = range(max(0, start) // self._size, -(-stop // self._size)), list[int]()
        for number in numbers:
            self._columns(number * self._size, number * self._size + 1)
            marked += sorted(self._paced.get(number, ()))
        return np.array([sample for sample in marked if start <= sample < stop], np.int64)

    def _columns(self, start: int, stop: int) -> Samples:
        found = np.full((stop - start, self._leads + len(self.waves)), np.nan, np.float32)
        try:
            for number in () if self.missing() else range(max(0, start) // self._size, -(-stop // self._size)):
                if (page := self._page(number)) is not None:
                    at = number * self._size
                    first, end = max(start, at), min(stop, at + self._size)
                    found[first - start : end - start] = page[first - at : end - at]
        except (InputError, OSError) as error:
            self._missing = f"the input cannot be read again: {error}"
        return found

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
        data = self._spool.read(4 * self._size * (self._leads + len(self._waves)))
        return np.frombuffer(data, np.float32).reshape(self._size, -1)

    def _paged(self) -> Iterator[tuple[int, Samples]]:
        """Pages that lie wholly in a gap are passed over."""
        at, current = self._source.info.start_sample, None
        for item in self._source.items():
            if isinstance(item, Gap):
                at += item.samples
            rest = item if isinstance(item, Block) else None
            while rest and len(rest.samples):
                number, place = divmod(at, self._size)
                if current is None or current[0] != number:
                    yield from filter(None, [current])
                    current = number, np.full((self._size, self._leads + len(self._waves)), np.nan, np.float32)
                count = min(len(rest.samples), self._size - place)
                part, rest, rows = rest.part(slice(count)), rest.part(slice(count, None)), current[1][place:][:count]
                rows[:, : self._leads] = part.samples
                if part.waves is not None:
                    rows[:, self._leads :] = part.waves
                if part.paced is not None and part.paced.any():
                    self._paced.setdefault(number, set()).update((at + np.flatnonzero(part.paced)).tolist())
                at += count
        yield from filter(None, [current])
