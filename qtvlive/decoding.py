"""Bytes to text, for the files that people save."""

import codecs
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

# Only those that users save, as one µ or ü says too little for a choice among all.
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32")


def decoded(data: bytes) -> str:
    return data.decode(_encoding_of(data), "replace")


def open_text(path: Path) -> TextIO:
    """For a long file whose start is like the rest."""
    with path.open("rb") as file:
        return path.open(encoding=_encoding_of(file.peek()), errors="replace")


def decoded_pieces(pieces: Iterable[bytes]) -> Iterator[str]:
    """A text for each piece, as it arrives. The first piece that is not ASCII settles the encoding."""
    pieces, data = iter(pieces), b""
    for piece in pieces:
        data += piece
        if data == piece and not data[-1:].isascii():  # it may end in the middle of a letter
            yield ""
        elif (encoding := _encoding_of(data)) == "ascii":
            yield data.decode()
            data = b""
        else:
            decoder = codecs.getincrementaldecoder(encoding)("replace")
            yield decoder.decode(data)
            yield from map(decoder.decode, pieces)
            return
    yield decoded(data)


def _encoding_of(data: bytes) -> str:
    """What is no text at all is left for its reader to refuse."""
    import chardet

    return chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=len(data) + 1)["encoding"] or "utf-8"
