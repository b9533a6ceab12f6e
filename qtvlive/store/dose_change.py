"""The change of QTc since a dose, once a reviewer has corrected the QTc after the dose or before it."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

COLUMNS = ("time_s", "qtc_ms", "qtc_since_dose_ms")
_SAME_MS = 0.05  # tables round each value
_FOUND_AGAIN_MS = 1.0

Column = NDArray[np.float64]


def since_dose_ms(measured: Mapping[str, Column], corrected_ms: Column, step_s: float) -> Column:
    """For each window, from its COLUMNS as they were measured, and its corrected QTc.

    Where the windows before the dose are not at hand, a change that the corrections reach is withheld.
    """
    times_s, measured_ms, change_ms = (measured[name] for name in COLUMNS)
    before_ms, result = measured_ms - change_ms, change_ms.copy()
    known = np.flatnonzero(np.isfinite(before_ms))
    differs = ~np.isclose(measured_ms, corrected_ms, rtol=0, atol=1e-3, equal_nan=True)
    if not (len(known) and differs.any()):
        return result
    from qtvlive.alarms.torsades import BEFORE_DOSE_S, LEAST_BEFORE_S  # which brings numba with it

    firsts = known[np.abs(np.diff(before_ms[known], prepend=np.inf)) > _SAME_MS]  # each dose has its own QTc before
    for first, end in pairwise([*firsts.tolist(), len(times_s)]):
        earlier, after = np.flatnonzero(np.isfinite(measured_ms[:first])), slice(first, end)
        earlier = earlier[times_s[earlier] > times_s[earlier[-1:]] - BEFORE_DOSE_S + step_s / 2]
        left_ms = corrected_ms[earlier][np.isfinite(corrected_ms[earlier])]
        is_found = len(earlier) and abs(measured_ms[earlier].mean() - before_ms[first]) < _FOUND_AGAIN_MS
        if is_found and len(left_ms) * step_s >= LEAST_BEFORE_S:
            new_ms = corrected_ms[after] - before_ms[after] - (left_ms.mean() - measured_ms[earlier].mean())
        else:
            new_ms = np.full(end - first, np.nan)
        result[after] = np.where(differs[after] | differs[earlier].any(), new_ms, change_ms[after])
    return result
