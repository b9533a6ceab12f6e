"""The power spectrum of the QT series, under the three outlier policies of Rizkalla (NJIT thesis, 2005).

That work holds each value for one beat and sums FFT magnitudes. Here a cubic spline resamples the series and Welch's
method gives a density, so that band powers are in ms² and do not depend on the recording's length.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.signal import welch

from qtvlive.events import Beat
from qtvlive.spans import Span
from qtvlive.store.case import Case
from qtvlive.store.frames import column, events_of

POLICIES = ("kept", "removed", "replaced")
BANDS_HZ = {
    "qt_lf_ms2": (0.05, 0.15),
    "qt_hf_ms2": (0.15, 0.40),
    **{f"qt_band{number}_ms2": (0.05 * number, 0.05 * (number + 1)) for number in range(1, 8)},
}
OUTLIER_SHARE_OF_MEAN = 0.2
SEGMENT_S = 100  # gives bins of 0.01 Hz, on which every band edge falls
SHORTEST_SPAN_S = 120
_RATE_HZ = 4
_LONGEST_HOLE_S = 5.0


@dataclass(frozen=True, eq=False)
class Spectrum:
    """`reason` says why there is no density."""

    policy: str
    beats: int
    outliers: int
    frequency_hz: NDArray[np.float64] | None = None
    density_ms2_per_hz: NDArray[np.float64] | None = None
    reason: str | None = None

    def band_powers(self) -> dict[str, float | None]:
        return {name: self._power(low, high) for name, (low, high) in BANDS_HZ.items()}

    def _power(self, low: float, high: float) -> float | None:
        if self.frequency_hz is None or self.density_ms2_per_hz is None:
            return None
        band = slice(round(low * SEGMENT_S), round(high * SEGMENT_S) + 1)
        return float(np.trapezoid(self.density_ms2_per_hz[band], self.frequency_hz[band]))


def qt_spectrum(beats: Sequence[Beat], policy: str) -> Spectrum:
    """An outlier is a beat that is not usable, or whose QT is over 20% from the usable beats' mean."""
    times, qt = column(beats, "time_s"), column(beats, "qt_ms")
    good = np.array([beat.usable for beat in beats], bool) & np.isfinite(qt)
    if good.any():
        good &= np.abs(qt / qt[good].mean() - 1) <= OUTLIER_SHARE_OF_MEAN
    counts = len(beats), int(np.sum(~good))
    if 2 * good.sum() <= len(beats):
        return Spectrum(policy, *counts, reason="half of the beats or more are outliers or have no QT")
    if policy == "removed":
        times, qt = np.cumsum(column(beats, "rr_ms")[good]) / 1000, qt[good]
    else:
        qt = _filled_from_neighbours(qt, good if policy == "replaced" else np.isfinite(qt))
    if times[-1] - times[0] < SEGMENT_S:
        return Spectrum(policy, *counts, reason=f"under {SEGMENT_S} s of beats")
    if np.diff(times).max() > _LONGEST_HOLE_S:
        return Spectrum(policy, *counts, reason=f"no beat for over {_LONGEST_HOLE_S:g} s")
    even = CubicSpline(times, qt)(np.arange(times[0], times[-1], 1 / _RATE_HZ))
    return Spectrum(policy, *counts, *welch(even, _RATE_HZ, nperseg=SEGMENT_S * _RATE_HZ))


def spectra_by_span(case: Case, length_s: float, policies: Sequence[str]) -> list[tuple[Span, Spectrum]]:
    """Spans that do not overlap. A remainder too short for a spectrum joins the last. Empty ones join up."""
    numbers = np.unique((column(case.beats(None, ["time_s"]), "time_s") - case.start_s) // length_s)
    edges = case.start_s + length_s * np.union1d(numbers, numbers + 1)
    later = edges[(edges > case.start_s) & (edges < case.end_s - SHORTEST_SPAN_S)].tolist()
    spans = pairwise([case.start_s, *later, case.end_s])
    return [(span, qt_spectrum(events_of(Beat, case.beats(span)), policy)) for span in spans for policy in policies]


def _filled_from_neighbours(qt: NDArray[np.float64], good: NDArray[np.bool_]) -> NDArray[np.float64]:
    places = np.flatnonzero(good)
    following = np.searchsorted(places, np.arange(len(qt)))
    before, after = (places[np.clip(index, 0, len(places) - 1)] for index in (following - 1, following))
    return np.where(good, qt, (qt[before] + qt[after]) / 2)
