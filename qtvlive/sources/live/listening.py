"""Finds out what a port sends, and at which speed, without writing to it."""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate, combinations, cycle
from statistics import median
from typing import NamedTuple

from qtvlive.sources.live.link import host_time, poll_s_among
from qtvlive.sources.live.port import Port
from qtvlive.sources.protocols.base import Decoder, Heard, Reading

_READINGS_TO_BE_SURE = 8
_TURN_S = 0.5  # at each speed
_listening: set["Listener"] = set()  # a whole ward at once, after a start or when its network is back


class Batch(NamedTuple):
    arrived: float
    size: int  # bytes
    readings: list[Reading]


class Hearing:
    """What one decoder makes of the bytes, from its first reading on."""

    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self.batches: list[Batch] = []

    def feed(self, data: bytes, arrived: float) -> None:
        readings = self.decoder.feed(data)
        if readings or self.batches:
            self.batches.append(Batch(arrived, len(data), readings))

    @property
    def is_reading(self) -> bool:
        """It has read enough, and made sense of the newest bytes too."""
        return self._has_enough and bool(self.batches[-1].readings)

    @property
    def _has_enough(self) -> bool:
        return sum(len(batch.readings) for batch in self.batches) >= _READINGS_TO_BE_SURE

    @property
    def is_sure(self) -> bool:
        return self._has_enough and self.batches[-1].arrived - self.batches[0].arrived >= self.decoder.listen_s

    def heard(self, baud: int) -> Heard:
        totals = zip(self.batches, accumulate(batch.size for batch in self.batches), strict=True)
        slopes = [
            (later_total - total) / (later.arrived - batch.arrived)
            for (batch, total), (later, later_total) in combinations(totals, 2)
            if later.arrived - batch.arrived > self.decoder.listen_s / 2
        ]
        readings = [reading for batch in self.batches for reading in batch.readings]
        return Heard(readings, baud, median(slopes) if slopes else math.nan)


class Listener:
    def __init__(self, port: Port) -> None:
        self._port = port
        self.had_bytes = False

    def listen(self, decoders: Callable[[], list[Decoder]], bauds: Sequence[int], seconds: float) -> Hearing | None:
        """Gives up after so many seconds of silence, or of bytes that make no sense."""
        self._deadline, self._seconds, self.had_bytes = host_time() + seconds, seconds, False
        _listening.add(self)
        try:
            for baud in cycle(bauds):
                self._port.set_baud(baud)
                turn_s = _TURN_S if bauds[1:] else math.inf
                found = self._take_turn([Hearing(decoder) for decoder in decoders()], turn_s)
                if found or host_time() > self._deadline:
                    return found
            return None
        finally:
            _listening.discard(self)

    def _take_turn(self, hearings: list[Hearing], turn_s: float) -> Hearing | None:
        began = host_time()
        while True:
            now = host_time()
            if data := self._port.read():
                arrived = host_time()
                if not self.had_bytes:
                    self.had_bytes, self._deadline = True, arrived + self._seconds
                for hearing in sorted(hearings, key=lambda each: not each.is_reading):
                    hearing.feed(data, arrived)
                    if hearing.is_sure:
                        return hearing
                    if hearing.is_reading:  # the others would search it byte by byte, which a whole ward cannot afford
                        break
            is_promising = any(hearing.batches for hearing in hearings)
            if now > (self._deadline + self._seconds if is_promising else min(self._deadline, began + turn_s)):
                return None
            self._port.wait(poll_s_among(len(_listening)))
