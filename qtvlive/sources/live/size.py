"""Whether a device's samples can be an ECG in mV. A new firmware may keep its frames and change their scale.

It needs no beats, as a wrong scale is just what keeps them from being found.
"""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from qtvlive.stream import Notice

LEAST_MV, MOST_MV = 0.04, 20.0  # from the lowest sample of a span to its highest
COARSEST_STEP_MV, FEWEST_STEPS = 0.05, 8
_SPAN_S, _SPANS = 2.0, 3  # so many in a row must agree


class SizeCheck:
    """`in_mv` is False for counts that the user has declared as such: only their steps can be judged.

    Once the size has been right, a small signal is the patient's, and a word about the device would only distract.
    """

    def __init__(self, fs: float, *, in_mv: bool) -> None:
        self._span, self._in_mv = round(_SPAN_S * fs), in_mv
        self._waiting: list[NDArray[np.float64]] = []
        self._count = 0
        self._faults: deque[str] = deque(maxlen=_SPANS)
        self._is_wrong = self._was_right = False

    def begin_again(self) -> None:
        """The device may have come back with another firmware."""
        self._was_right = False
        self._faults.clear()

    def add(self, samples: NDArray[np.float64], lead_off: NDArray[np.bool_] | None) -> list[Notice]:
        self._waiting.append(samples if lead_off is None else np.where(lead_off, np.nan, samples))
        self._count += len(samples)
        if self._count < self._span:
            return []
        leads = [lead[np.isfinite(lead)] for lead in np.concatenate(self._waiting).T]
        self._waiting, self._count = [], 0
        if faults := [self._fault(lead) for lead in leads if len(lead) and np.ptp(lead)]:  # flat is `lead_off`
            self._faults.append(faults[0] if all(faults) else "")
        if len(self._faults) < _SPANS or any(self._faults) != all(self._faults):
            return []
        fault = self._faults[-1]
        self._was_right |= not fault
        if bool(fault) == self._is_wrong:
            return []
        self._is_wrong = bool(fault)
        way_out = "check the patient, then the electrodes, the firmware, --gain and --unit"
        return [Notice("signal_size", self._is_wrong, fault and f"{fault}; {way_out}")]

    def _fault(self, lead: NDArray[np.float64]) -> str:
        height = float(np.ptp(lead))
        if self._in_mv and height > MOST_MV:
            return f"the signal is {height:.3g} mV high, too much for an ECG"
        if self._was_right:
            return ""
        step = float(np.diff(np.unique(lead)).min())
        if self._in_mv and height < LEAST_MV:
            return f"the signal is only {height:.2g} mV high"
        if self._in_mv and step > COARSEST_STEP_MV:
            return f"the signal moves in steps of {step:.2g} mV, too coarse for an ECG"
        if height < FEWEST_STEPS * step:
            return f"the signal is only {height / step:.0f} steps of its converter high"
        return ""
