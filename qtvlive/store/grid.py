"""Rounds samples to what the signal file can hold, so that the engine sees exactly what is stored."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qtvlive.store.layout import INVALID, LARGEST, SAMPLE_TYPE
from qtvlive.stream import SourceInfo

FINEST_GAIN = 2.0**20  # steps of about 1 nV, within ±2048 mV


class Grid:
    """The gain is a power of two, so scaling by it is exact.

    A stream of unknown unit may hold volts or 24-bit counts, and no one gain serves both. So the gain is settled by
    the first sample that is neither zero nor invalid; those before it are the same on any grid.
    """

    def __init__(self, info: SourceInfo) -> None:
        self.gain = FINEST_GAIN
        self._settled = False
        self._rails = np.array(info.rails_mv or [(-math.inf, math.inf)]).T
        self._inside = float(min(-self._rails[0].max(), self._rails[1].min()))  # no smaller sample is at a rail
        self.waves = [Grid(replace(info, rails_mv=None, calibrated=False, waves=())) for _ in info.waves]
        self._headroom = 2.0**4 if info.calibrated else 2.0**14

    def round(self, samples: NDArray[np.float64]) -> NDArray[np.float64]:
        if not self._settled:
            self._settle(samples)
        limit = LARGEST / self.gain
        if np.abs(samples).max(initial=0.0) < min(limit, self._inside):  # as nearly always; never true of NaN
            return np.rint(samples * self.gain) / self.gain + 0.0
        scaled = np.clip(np.where(np.isfinite(samples), samples, np.nan), -limit, limit) * self.gain
        # A sample at a rail must stay there, as that is how a lead is seen to be off.
        low, high = self._rails
        steps = np.where(samples >= high, np.ceil(scaled), np.where(samples <= low, np.floor(scaled), np.rint(scaled)))
        rounded: NDArray[np.float64] = steps / self.gain + 0.0  # the file has no negative zero
        return rounded

    def steps(self, rounded: NDArray[np.float64]) -> NDArray[np.int32]:
        return np.where(np.isnan(rounded), INVALID, rounded * self.gain).astype(SAMPLE_TYPE)

    def _settle(self, samples: NDArray[np.float64]) -> None:
        sizes = np.abs(samples[np.isfinite(samples) & (samples != 0)])
        if not sizes.size:
            return
        widest_rail = float(np.abs(self._rails).max())
        needed = 2 * widest_rail if math.isfinite(widest_rail) else self._headroom * float(sizes.max())
        self.gain = 2.0 ** math.floor(math.log2(min(max(2**31 / needed, 1), FINEST_GAIN)))
        self._settled = True
