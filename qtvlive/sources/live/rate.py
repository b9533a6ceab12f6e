"""The rate at which samples really come."""

import math
from collections import deque
from statistics import median

from qtvlive.stream import Notice

WINDOW_S = 60
MISMATCH, MATCH_AGAIN = 0.01, 0.007
GROSS_MISMATCH, GROSS_AFTER_S = 0.1, 15  # so wrong a heart rate cannot wait for a minute
CHANGE = 0.005  # of a wrong rate, for it to be named anew
_STEADY, _STEADY_S = 0.002, 5
_FIRST_ESTIMATE_S = 5
_TIMING_ERROR_S = 0.05


class RateMeter:
    """Keeps each second's least delayed arrival, and takes the median slope between them.

    Bursts, a busy computer and a step in the clock therefore leave it alone.
    """

    def __init__(self, nominal: float) -> None:
        self.nominal = nominal
        self.measured: float | None = None
        self.pace = nominal  # the measured rate once it is the better guess
        self._points: deque[tuple[float, int]] = deque(maxlen=WINDOW_S)
        self._best: tuple[float, int] | None = None
        self._estimates: deque[float] = deque(maxlen=_STEADY_S)

    @property
    def seconds(self) -> int:
        """How much the measurement rests on."""
        return len(self._points)

    @property
    def is_steady(self) -> bool:
        """After a change, the measurement passes through rates that the device never had."""
        return bool(self._estimates) and math.isclose(min(self._estimates), max(self._estimates), rel_tol=_STEADY)

    def add(self, time_s: float, count: int) -> None:
        """By this time, so many samples had been taken."""
        if self._best and math.floor(time_s) != math.floor(self._best[0]):
            self._points.append(self._best)
            self._best = None
            self._estimate()
        if self._best is None or (time_s - self._best[0]) * self.pace < count - self._best[1]:
            self._best = time_s, count

    def _estimate(self) -> None:
        points, lag = list(self._points), max(2, self.seconds // 6)
        slopes = [(n1 - n0) / (t1 - t0) for (t0, n0), (t1, n1) in zip(points, points[lag:], strict=False) if t1 > t0]
        if self.seconds >= _FIRST_ESTIMATE_S and slopes:
            self.measured = median(slopes)
            self._estimates.append(self.measured)
            is_clear = not math.isclose(self.measured, self.nominal, rel_tol=_TIMING_ERROR_S / lag)
            self.pace = self.measured if is_clear or self.seconds == WINDOW_S else self.nominal


class RateCheck:
    """Says once what the rate is, and whenever it starts or ceases to be wrong, or is wrong in another way."""

    def __init__(self, meter: RateMeter) -> None:
        self._meter = meter
        self._wrong = self._told = False
        self._named = meter.nominal  # the rate in the alarm's detail

    def notices(self) -> list[Notice]:
        measured, nominal = self._meter.measured, self._meter.nominal
        if measured is None or self._meter.seconds < GROSS_AFTER_S:
            return []
        is_full = self._meter.seconds == WINDOW_S
        limit = MATCH_AGAIN if self._wrong else MISMATCH if is_full else GROSS_MISMATCH
        if (abs(measured / nominal - 1) > limit) != self._wrong:
            self._wrong = not self._wrong
            return [Notice("rate_mismatch", self._wrong, self._name(measured) if self._wrong else "")]
        if self._wrong and abs(measured / self._named - 1) > CHANGE and self._meter.is_steady:
            detail = self._name(measured)  # an alarm's new detail is no event, so only a screen would show it
            return [Notice("rate_mismatch", True, detail), Notice("info", True, f"Measured again: {detail}")]
        if is_full and not self._told:
            self._told = True
            return [Notice("info", True, f"Measured sampling rate: {measured:.2f} Hz (nominal {nominal:g})")]
        return []

    def _name(self, measured: float) -> str:
        self._named, nominal = measured, self._meter.nominal
        return f"the device samples at {measured:.1f} Hz, not {nominal:g}; restart with --fs {measured:.1f}"
