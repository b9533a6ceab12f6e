"""A pyserial port whose every failure is a LinkError that says what is in the way."""

import errno
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial

from qtvlive.errors import InputError
from qtvlive.sources.live.dump import Dump
from qtvlive.sources.live.link import POLL_S, LinkError
from qtvlive.sources.live.usb import other_users

if sys.platform == "win32":
    _FAILURES: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    _FAILURES = (OSError, termios.error)

_MOST_BYTES = 65536  # of one read
_DRIVER_BYTES = 4000  # a terminal driver hands over little more at once
_LONGEST_REPLY = 4096
_LAST_WORD_S = 0.05


class Port:
    """Reads never wait, which is the one way in which all of pyserial's URL handlers behave alike."""

    def __init__(
        self, url: str, baud: int, closing: threading.Event, *, parity: str = "N", dump: Dump | None = None
    ) -> None:
        self.url = self.path = url
        self._closing, self._dump = closing, dump
        write_timeout = None if url.lower().startswith("rfc2217:") else 1.0
        # pyserial uses select(), which fails beyond descriptor 1023 and takes four calls for each read.
        is_direct = os.name == "posix" and ("://" not in url or not self.has_baud)
        options = {"timeout": 0, "write_timeout": write_timeout, "exclusive": True, "do_not_open": True}
        try:
            self._serial = serial.serial_for_url(url, baud, **options)
            if is_direct and not self.has_baud:
                self._serial.reset_input_buffer = lambda: None  # a new connection has nothing old in it
            self._serial.open()
        except _FAILURES as error:
            raise LinkError(self._why_not_open(error)) from None
        except (ValueError, TypeError, OverflowError, re.error) as error:
            raise InputError(f'cannot use "{url}" at {baud} baud: {error}; check the port\'s name and --baud') from None
        with suppress(*_FAILURES):  # a pseudo-terminal has none
            self._serial.parity = parity
        self.path = str(self._serial.port)  # URLs such as hwgrep:// stand for a device
        self._descriptor = self._serial.fileno() if is_direct else None
        with suppress(AttributeError, ValueError, NotImplementedError):  # only some Linux drivers have it
            self._serial.set_low_latency_mode(True)

    @property
    def baud(self) -> int:
        return int(self._serial.baudrate)

    @property
    def has_baud(self) -> bool:
        """Over raw TCP, the far end sets the speed."""
        return not self.url.lower().startswith("socket:")

    def set_baud(self, baud: int) -> None:
        if baud != self.baud:
            with self._guarded():
                self._serial.baudrate = baud
            self.read()

    def read(self) -> bytes:
        data = bytearray()
        try:
            while len(data) < _MOST_BYTES and (more := self._read_once()):
                data += more
                if self._descriptor is not None and len(more) < _DRIVER_BYTES:
                    break
        except _FAILURES:
            if not data:  # or else the next read fails
                raise self._disconnected() from None
        if self._dump:
            self._dump.write(bytes(data))
        return bytes(data)

    def wait(self, seconds: float = POLL_S) -> None:
        if self._closing.wait(seconds):
            raise LinkError("the monitor is stopping")

    def send(self, command: bytes, pause_s: float = 0.0) -> None:
        self.read()
        self.write(command)
        self.wait(pause_s)

    def write(self, data: bytes) -> None:
        with self._guarded():
            self._write(data)

    def expect(self, reply: bytes, timeout_s: float) -> re.Match[bytes] | None:
        heard, deadline = b"", time.monotonic() + timeout_s
        while True:
            is_last_try = time.monotonic() > deadline
            heard = heard[-_LONGEST_REPLY:] + self.read()
            if (match := re.search(reply, heard)) or is_last_try:
                return match
            self.wait()

    def close(self, last_command: bytes = b"") -> None:
        with suppress(*_FAILURES):
            if last_command:
                self._write(last_command)
                time.sleep(_LAST_WORD_S)  # `flush` could wait for ever
        self._descriptor = None  # its number may go to another bed's port
        with suppress(*_FAILURES):
            self._serial.close()

    def sharing(self) -> str | None:
        """A lock keeps out only programs that ask for one. Any other takes bytes away."""
        users = other_users(self.path)
        return f"{self.path} is also open in {', '.join(users)}" if users else None

    def _read_once(self) -> bytes:
        if self._descriptor is None:
            return bytes(self._serial.read(_MOST_BYTES))
        with suppress(BlockingIOError):
            if data := os.read(self._descriptor, _MOST_BYTES):
                return data
            if not self.has_baud:
                raise ConnectionError
            _ = self._serial.in_waiting  # a terminal reads as empty also when it is unplugged, but then this fails
        return b""

    def _write(self, command: bytes) -> None:
        if self._descriptor is None:
            self._serial.write(command)
        elif os.write(self._descriptor, command) < len(command):
            raise TimeoutError

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except _FAILURES:
            raise self._disconnected() from None

    def _disconnected(self) -> LinkError:
        return LinkError(self.sharing() or f"{self.url} was disconnected")

    def _why_not_open(self, error: Exception) -> str:
        cause = error.__context__ or error
        number = getattr(error, "errno", None) or getattr(cause, "errno", None)
        if number in (errno.EAGAIN, errno.EBUSY) or "PermissionError(13" in str(error):  # the last is Windows
            users = ", ".join(other_users(self.path)) or "another program or bed"
            return f"{self.url} is in use by {users}; close it there"
        if number == errno.ENOENT:
            return f"there is no port {self.url}; plug the device in, or see `qtvlive devices`"
        if number == errno.EACCES:
            return f"no permission to open {self.url}; join the group that owns it, usually dialout, and log in again"
        if isinstance(cause, _FAILURES) and cause.args[:1] == (errno.ENOTTY,):
            return f"{self.url} is not a serial port; to replay a file, leave out serial:"
        return f"cannot open {self.url}: {getattr(cause, 'strerror', None) or error}; check the address and the device"
