"""Which adapter is behind a serial port, and which other programs have the port open."""

import os
import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from serial.tools import list_ports

from qtvlive.sources.live.link import LinkError

_SHORTEST_UNIQUE_SERIAL = 5  # every CP2102 leaves the factory as 0001


@dataclass(frozen=True)
class Adapter:
    path: str
    description: str = ""
    model: str | None = None  # USB vendor and product; None if it is not on USB
    serial_number: str | None = None
    socket: str | None = None  # where it is plugged in


def adapters() -> list[Adapter]:
    return [
        Adapter(
            port.device,
            "" if port.description == "n/a" else port.description,
            None if port.vid is None else f"{port.vid:04X}:{port.pid:04X}",
            port.serial_number,
            port.location,
        )
        for port in sorted(list_ports.comports())
    ]


def _is_at(adapter: Adapter, path: str) -> bool:
    return _device(adapter.path) == _device(path)


def _device(path: str) -> str:
    """macOS has two names for each port, and pyserial lists only /dev/cu.NAME."""
    return os.path.normcase(os.path.realpath(path)).replace("/dev/tty.", "/dev/cu.")


class Identity:
    """Finds a port's device again. Its path is not enough: after a replug, that may be the next bed's."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._created = self._pty_created()
        present = adapters()
        self._usb = usb = next((each for each in present if each.model and _is_at(each, path)), None)
        if usb:
            twins = sum((each.model, each.serial_number) == (usb.model, usb.serial_number) for each in present)
            self._by_socket = twins > 1 or len(usb.serial_number or "") < _SHORTEST_UNIQUE_SERIAL

    @property
    def notes(self) -> tuple[str, ...]:
        if self._usb and self._by_socket:
            return ("the adapter has no serial number of its own, so always plug it back into the same USB socket",)
        return ()

    @property
    def name(self) -> str:
        """Empty unless it is on USB."""
        if not (usb := self._usb):
            return ""
        return f"{usb.model} in {usb.socket}" if self._by_socket else f"{usb.model} {usb.serial_number}"

    def find(self) -> str | None:
        """The path that the USB device has now, or None for any other kind of port."""
        if self._usb is None:
            if self._pty_created() != self._created:
                raise LinkError(
                    f"{self._path} has closed, and is not opened again because its number is reused; "
                    "restart the monitor with a symbolic link to the pseudo-terminal"
                )
            return None
        present = adapters()
        found = [each.path for each in present if self._is_same(each, self._usb)]
        if len(found) == 1:
            return found[0]
        name = f"in USB socket {self._usb.socket}" if self._by_socket else f"numbered {self._usb.serial_number}"
        if found:
            raise LinkError(f"{len(found)} adapters are {name}; unplug the one that is not this patient's")
        stranger = f"; {self._path} is now another device" if any(_is_at(each, self._path) for each in present) else ""
        raise LinkError(f"the adapter {name} is unplugged{stranger}")

    def _is_same(self, other: Adapter, usb: Adapter) -> bool:
        socket = other.socket if self._by_socket else usb.socket
        return replace(other, path=usb.path, description=usb.description, socket=socket) == usb

    def _pty_created(self) -> int | None:
        with suppress(OSError):
            return os.stat(self._path).st_ctime_ns if self._path.startswith("/dev/pts/") else None
        return None


def other_users(path: str) -> list[str]:
    """As far as Linux lets this user see them."""
    if not (sys.platform == "linux" and os.path.exists(path)):
        return []
    device, users = os.path.realpath(path), []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if process.name != str(os.getpid()) and device in map(_target, (process / "fd").iterdir()):
                users.append(f"{(process / 'comm').read_text(errors='replace').strip()} (process {process.name})")
    return users


def _target(descriptor: Path) -> str | None:
    with suppress(OSError):  # closed meanwhile
        return os.readlink(descriptor)
    return None
