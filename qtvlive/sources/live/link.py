"""One connection to a device, and what it delivers."""

import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qtvlive.errors import InputError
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


class Piece(NamedTuple):
    """Samples in mV, shape (n, leads), with none known to be missing among them."""

    samples: NDArray[np.float64]
    arrived: float  # in host time
    lost: int = 0  # samples missing just before it
    lead_off: NDArray[np.bool_] | None = None
    stamp: float = 0.0  # the last sample's time by the sender, if it tells
    resumed: bool = False  # the first of a new connection
    age_s: float = 0.0  # how overdue its first sample was on arrival
    waves: NDArray[np.float64] | None = None


class Link(ABC):
    """Streaming when it is made."""

    info: SourceInfo
    patience_s: float  # after a silence this long, it is made anew
    tolerance_s: tuple[float, float]  # the least and the most that its delay may grow without meaning a loss
    counter_wrap = 0  # the number of values that the frames' counter has; 0 if there is none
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
