"""One connection to a device, and what it delivers."""

import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from urllib.parse import urlsplit

from qtvlive.errors import InputError
from qtvlive.sources.piece import Piece
from qtvlive.stream import Notice, SourceInfo

POLL_S = 0.025


def poll_s_among(devices: int) -> float:
    """A read costs much the same whatever it brings, so of many devices each is read less often."""
    return min(max(POLL_S, 0.003 * devices), 0.2)


def host_time() -> float:
    """Seconds that go on while the computer sleeps, as the patient's do. `time.monotonic` stops on Linux and macOS."""
    clock = getattr(time, "CLOCK_MONOTONIC_RAW" if sys.platform == "darwin" else "CLOCK_BOOTTIME", None)
    return time.monotonic() if clock is None else time.clock_gettime(clock)


class LinkError(InputError):
    """The device cannot be reached, for now. The text says what is in the way."""


class NoAnswerError(LinkError):
    """The port is open, but nothing there answers as this kind of device."""


def address_in(text: str, form: str, default_port: int | None = None) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(f"//{text.partition(':')[2].partition('/')[0]}")
        if parts.hostname and parts.hostname.encode("idna") and (port := parts.port or default_port):
            return parts.hostname, port
    raise InputError(f"{text} is not as {form}; name the address in that form")


class Link(ABC):
    """Streaming when it is made."""

    info: SourceInfo
    patience_s: float  # after a silence this long, it is made anew
    tolerance_s: tuple[float, float]  # the least and the most that its delay may grow without meaning a loss
    counter_wrap = 0  # the number of values that the frames' counter has; 0 if there is none
    counts_losses = False  # exactly and however long, so that it needs no tolerance
    silence = ""  # why it gives no samples, if it knows and goes on waiting
    sees_all_damage = True  # False if a damaged sample can pass for a sound one
    notices: Sequence[Notice] = ()  # to be shown if it replaces another

    @abstractmethod
    def read(self) -> list[Piece]:
        """All that has arrived, without waiting. Raises LinkError when the connection has gone."""

    def skip(self) -> None:
        """Throw away all that has arrived."""
        self.read()

    @abstractmethod
    def close(self) -> None:
        """Stop the device, if it is still there."""
