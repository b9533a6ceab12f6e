"""Bytes to lines, in any usual encoding and with any line end, a batch at a time."""

import gzip
import io
import os
import re
import select
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from qtvlive.decoding import decoded, decoded_pieces
from qtvlive.errors import InputError
from qtvlive.sources.formats.base import blame_file
from qtvlive.sources.formats.foreign import refuse_foreign

MAX_LINE_CHARACTERS = 65_536
SILENCE_S = 2.0
LONG_FILE_LINES = 100_000  # from here on, speed matters more than a quick start
_CHUNK_BYTES, _LONG_CHUNK_BYTES = 1 << 18, 1 << 21
_TELLING_BYTES = 512
_UNKNOWN = (
    "no format that qtvlive reads (a WFDB signal file needs its .hea beside it, and a device's dump needs --device); "
    "export it as CSV or EDF"
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_PADDING = "\0\x1a\ufeff"  # from memory cards, DOS, and files that were joined


class Lines(Sequence[str]):
    """Whole lines, kept as one text until one of them is asked for. A string for each costs as much as its numbers."""

    def __init__(self, text: str) -> None:
        self._text, self.data = text, text.encode()
        self._count = self.count_of("\n")

    def count_of(self, character: str) -> int:
        """Of ASCII only. It is ten times as quick as `str.count`."""
        return int(np.count_nonzero(np.frombuffer(self.data, np.uint8) == ord(character)))

    @cached_property
    def _lines(self) -> list[str]:
        return self._text.split("\n")[:-1]

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return self._lines[index]

    def __iter__(self) -> Iterator[str]:
        return iter(self._lines)


def _may_hold_long_line(text: str) -> bool:
    """Far quicker than measuring each line."""
    step = MAX_LINE_CHARACTERS // 2
    return any(text.find("\n", first, first + step) < 0 for first in range(0, len(text) - step + 1, step))


def line_batches(stream: io.BufferedReader, path: Path) -> Iterator[Sequence[str] | None]:
    """The lines without their ends. A pipe gives what has arrived, and None for each SILENCE_S without anything."""
    with blame_file(path, "a text file"):
        source = gzip.GzipFile(fileobj=stream) if stream.peek(2).startswith(b"\x1f\x8b") else stream
        refuse_foreign(start := source.read(_TELLING_BYTES), path)
        if len(_CONTROL.findall(text := decoded(start))) > len(text) / 20:
            raise InputError(f"{path} is in {_UNKNOWN}")
        newlines, rest, count = io.IncrementalNewlineDecoder(None, translate=True), "", 0
        may_stall, is_drained = source is stream and not stream.seekable() and os.name == "posix", False
        later = iter(lambda: source.read1(_CHUNK_BYTES if count < LONG_FILE_LINES else _LONG_CHUNK_BYTES), b"")
        for piece in decoded_pieces(chain([start], later)):
            text = rest + newlines.decode(piece)
            for padding in _PADDING:
                text = text.replace(padding, "") if padding in text else text  # looking is much quicker
            end = text.rfind("\n") + 1
            lines, rest = Lines(text[:end]), text[end:]
            if _may_hold_long_line(text) and max(map(len, [*lines, rest])) > MAX_LINE_CHARACTERS:
                number = count + 1 + [len(line) > MAX_LINE_CHARACTERS for line in [*lines, rest]].index(True)
                raise InputError(
                    f"line {number} of {path} is over {MAX_LINE_CHARACTERS} characters, the limit; "
                    "save one row for each sample and one column for each lead"
                )
            count += len(lines)
            yield lines
            while may_stall and is_drained and not select.select([stream], [], [], SILENCE_S)[0]:
                yield None
            is_drained = True  # select cannot see what the stream has buffered at first
        yield (rest + newlines.decode("", final=True)).splitlines()
