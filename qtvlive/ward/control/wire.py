"""Lines of JSON, each of a bounded length and with the protocol's version. Nothing in them is ever run."""

import socket
import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from msgspec import Struct, ValidationError, convert, to_builtins

from qtvlive import ascii_json
from qtvlive.errors import InputError
from qtvlive.ward.commands import Command

VERSION = 1
LONGEST_REQUEST, LONGEST_REPLY = 1 << 14, 1 << 24  # in bytes
_PIECE_BYTES = 1 << 16

Message = Mapping[str, Any]


class _Request(Struct, frozen=True, tag_field="ask", tag=str.lower):
    pass


class StatusRequest(_Request, frozen=True, tag="status"):
    pass


class Reload(_Request, frozen=True):
    pass


class Look(_Request, frozen=True):
    """Starts the stream, or says whose details, and the ECG of which event, it is to carry from now on."""

    bed: str | None = None
    entry: int | None = None
    tiles: tuple[int, int] | None = None  # the first bed in sight and the one after the last


class Do(_Request, frozen=True):
    bed: str
    command: Command
    stay: str | None = None  # the one that the person saw
    number: int = 0  # comes back in the answer


Request = StatusRequest | Reload | Look | Do


def request_from(message: Message) -> Request:
    try:
        request: Request = convert(message, Request)
    except ValidationError as error:
        raise InputError(f"the request cannot be used: {error}") from None
    return request


class Channel:
    """One connection. One thread may read it while any number send."""

    def __init__(self, link: socket.socket, longest: int) -> None:
        self._link, self._longest = link, longest
        self._buffer, self._searched = bytearray(), 0
        self._sending = threading.Lock()

    def send(self, *messages: Message | Request) -> None:
        plain = (to_builtins(each) if isinstance(each, Struct) else each for each in messages)
        data = "".join(ascii_json.encode_compactly({"version": VERSION, **each}) + "\n" for each in plain)
        with self._sending:
            self._link.sendall(data.encode())

    def receive(self) -> Message:
        """Raises OSError when it has closed or the time is up, and InputError for what is not this protocol."""
        while (end := self._buffer.find(b"\n", self._searched)) < 0 and len(self._buffer) <= self._longest:
            self._searched = len(self._buffer)
            if not (data := self._link.recv(_PIECE_BYTES)):
                raise ConnectionError("the connection has closed")
            self._buffer += data
        if not 0 <= end <= self._longest:
            raise InputError(f"a line is longer than {self._longest} bytes; shorten it")
        line, self._searched = self._buffer[:end], 0
        del self._buffer[: end + 1]
        try:
            version = (message := ascii_json.decode(line))["version"]
        except (LookupError, RecursionError, TypeError, ValueError):
            raise InputError('a line is not a JSON object with a "version"; send one object per line') from None
        if version != VERSION:
            raise InputError(
                f"the two ends use protocols {str(version)[:20]} and {VERSION}; use one release of qtvlive for both"
            )
        return dict(message)

    def close(self) -> None:
        with suppress(OSError):
            self._link.shutdown(socket.SHUT_RDWR)  # wakes whoever waits on it
        self._link.close()
