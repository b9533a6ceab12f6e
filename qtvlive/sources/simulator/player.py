"""The simulator's loop: the patient's time runs on, whatever happens to the device."""

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from qtvlive.sources.simulator.playback import Playback

_STEP_S = 0.01
_LINGER_S = 0.5  # for the reader to take the last samples


class Span(NamedTuple):
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Script:
    """Times count from the start of playback."""

    stalls: tuple[Span, ...] = ()
    unplugs: tuple[Span, ...] = ()
    burst_s: float = 0.0
    speed: float = 1.0


class Device(ABC):
    """Plugged in when it is made."""

    monitor_arguments: list[str]  # what reads it

    @abstractmethod
    def attend(self, *, frozen: bool) -> bool:
        """Answer the host. Returns whether it is taking samples."""

    @abstractmethod
    def play(self, playback: Playback, until_s: float, *, lost: bool) -> bool:
        """Take the samples before this time, and send them unless they are lost. Returns False at the end."""

    @abstractmethod
    def plug(self) -> None: ...

    @abstractmethod
    def unplug(self) -> None:
        """Also cuts the power. Harmless if repeated."""


def play(playback: Playback, device: Device, script: Script) -> None:
    """Waits for the first reader, then plays to the end of the recording."""
    while not device.attend(frozen=False):
        time.sleep(_STEP_S)
    began, played_s, was_unplugged = time.monotonic(), 0.0, False
    while True:
        unplugged = _during(script.unplugs, played_s)
        stalled = _during(script.stalls, played_s)
        if unplugged != was_unplugged:
            (device.unplug if unplugged else device.plug)()
            was_unplugged = unplugged
        if not unplugged:
            device.attend(frozen=stalled)
        time.sleep(_STEP_S)
        played_s = _next_stop(script, played_s, (time.monotonic() - began) * script.speed)
        if not device.play(playback, played_s, lost=stalled or unplugged):
            return time.sleep(_LINGER_S)


def _during(spans: tuple[Span, ...], time_s: float) -> bool:
    return any(span.start_s <= time_s < span.end_s for span in spans)


def _next_stop(script: Script, played_s: float, now_s: float) -> float:
    """Faults begin and end on their sample, however late this process wakes up."""
    if script.burst_s:
        now_s = max(played_s, math.floor(now_s / script.burst_s) * script.burst_s)
    return min([now_s, *(edge for span in script.stalls + script.unplugs for edge in span if edge > played_s)])
