"""The simulated board's end of the cable."""

import os
import select
import socket
import sys
import tempfile
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path

from qtvlive.errors import InputError
from qtvlive.sources.hospital.philips_wire import SerialFrames, framed

if sys.platform != "win32":
    import termios
    import tty

_READ_BYTES = 4096
_RECONNECT_S = 1.0


class Wire(ABC):
    """Like a real serial line it never waits: what the host has no room for is lost."""

    url: str

    @abstractmethod
    def plug(self) -> None: ...

    @abstractmethod
    def unplug(self) -> None: ...

    @abstractmethod
    def receive(self) -> bytes | None:
        """What the host has sent, or None if no host is there."""

    @abstractmethod
    def send(self, data: bytes) -> None: ...


class PseudoTerminal(Wire):
    """Reached through a link, as its own name changes with each replug. At the wrong speed it garbles every byte."""

    def __init__(self, link: Path | None, baud: int) -> None:
        if sys.platform == "win32":
            raise InputError("Windows has no pseudo-terminals; add --tcp PORT")
        self._link = (link or Path(tempfile.gettempdir(), f"qtvlive-{os.urandom(4).hex()}")).absolute()
        self._speed = getattr(termios, f"B{baud}")
        self._master: int | None = None
        self._has_host = False
        self.url = str(self._link)

    def plug(self) -> None:
        master, slave = os.openpty()
        try:
            tty.setraw(slave)
            self._link.symlink_to(os.ttyname(slave))
        except OSError as error:
            os.close(master)
            raise InputError(f"cannot make the link {self._link}: {error.strerror}; give another --link") from None
        finally:
            os.close(slave)
        os.set_blocking(master, False)
        self._master = master

    def unplug(self) -> None:
        if self._master is not None:
            self._link.unlink(missing_ok=True)  # first, as the number may go to somebody's terminal
            os.close(self._master)
            self._master, self._has_host = None, False

    def receive(self) -> bytes | None:
        assert self._master is not None
        self._has_host = True
        try:
            return self._as_heard(os.read(self._master, _READ_BYTES), self._master)
        except BlockingIOError:
            return b""
        except OSError:
            self._has_host = False
            return None

    def send(self, data: bytes) -> None:
        if self._master is not None and self._has_host:
            with suppress(OSError):
                os.write(self._master, self._as_heard(data, self._master))

    def _as_heard(self, data: bytes, master: int) -> bytes:
        return data if termios.tcgetattr(master)[tty.OSPEED] == self._speed else b"\xfe" * len(data)


class TcpPort(Wire):
    """Serves one host at a time, as a serial-to-network bridge does."""

    def __init__(self, host: str, port: int) -> None:
        self._address = host, port
        self._server: socket.socket | None = None
        self._client: socket.socket | None = None

    def plug(self) -> None:
        host, port = self._address
        try:
            self._server = socket.create_server((host, port))
        except OSError as error:
            raise InputError(f"cannot listen on {host}:{port}: {error.strerror}; give another --tcp") from None
        self._server.setblocking(False)
        self._address = host, self._server.getsockname()[1]
        self.url = f"socket://{host}:{self._address[1]}"

    def unplug(self) -> None:
        self._hang_up()
        if self._server:
            self._server.close()
            self._server = None

    def receive(self) -> bytes | None:
        assert self._server is not None
        try:
            if self._client is None:
                self._client = self._server.accept()[0]
                self._client.setblocking(False)
                self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if data := self._client.recv(_READ_BYTES):
                return data
        except BlockingIOError:
            return b"" if self._client else None
        except OSError:
            pass
        self._hang_up()
        return None

    def send(self, data: bytes) -> None:
        if self._client:
            with suppress(OSError):
                self._client.send(data)

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
            self._client = None


class UdpPort(Wire):
    """A Philips monitor on a network: it answers whoever last wrote, a message to each datagram."""

    def __init__(self, host: str, port: int) -> None:
        self._address, self._frames = (host, port), SerialFrames()
        self._socket: socket.socket | None = None
        self._peer: tuple[str, int] | None = None

    def plug(self) -> None:
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        try:
            self._socket.bind(self._address)
        except OSError as error:
            self.unplug()
            raise InputError(f"cannot listen on {self._address[0]}: {error.strerror}; give another --udp") from None
        self._socket.setblocking(False)
        self._address = self._socket.getsockname()
        self.url = "philips:{}:{}".format(*self._address)

    def unplug(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def receive(self) -> bytes | None:
        assert self._socket is not None
        with suppress(OSError):
            message, self._peer = self._socket.recvfrom(_READ_BYTES)
            return framed(message)
        return b"" if self._peer else None

    def send(self, data: bytes) -> None:
        for message in self._frames.feed(data):
            if self._socket and self._peer:
                with suppress(OSError):
                    self._socket.sendto(message, self._peer)


class TcpCaller(Wire):
    """A gateway, which connects to its receiver, and again whenever it has lost it. Port 0 is one that is free now."""

    def __init__(self, host: str, port: int) -> None:
        if not port:
            with socket.create_server(("127.0.0.1", 0)) as probe:
                port = probe.getsockname()[1]
        self._address, self.url = (host, port), f"hl7:{host}:{port}"
        self._socket: socket.socket | None = None
        self._retry_at = 0.0

    def plug(self) -> None:
        """It connects when it next listens."""

    def unplug(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def receive(self) -> bytes | None:
        try:
            if self._socket is None and time.monotonic() >= self._retry_at:
                self._retry_at = time.monotonic() + _RECONNECT_S
                self._socket = socket.create_connection(self._address, _RECONNECT_S)
            if self._socket and select.select([self._socket], [], [], 0)[0] and not self._socket.recv(1 << 20):
                self.unplug()
        except OSError:
            self.unplug()
        return b"" if self._socket else None

    def send(self, data: bytes) -> None:
        try:
            if self._socket:
                self._socket.sendall(data)
        except OSError:
            self.unplug()
