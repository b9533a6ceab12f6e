"""An average beat that is kept for comparison, and how it is marked again to match a later one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from qtvlive.engine.timing import SAMPLE_MS
from qtvlive.status import AverageBeat

SAME_WAVES, SAME_QRS = 0.9, 0.95  # correlations
SAME_SIZE = 2.0  # a ratio
LONGEST_MS = 2000.0  # from the R peak
T_WAVE_MS, TAIL_MS, QRS_MS = 200.0, 40.0, 120.0
T_REACH_MS, QRS_REACH_MS = 200.0, 80.0  # how far the waves may lie from where they are now

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class BaselineBeat:
    """Some leads' average beats, all with the same times and marks."""

    beats: tuple[AverageBeat, ...]
    onset_ms: float
    t_end_ms: float

    @property
    def qt_ms(self) -> float:
        return self.t_end_ms - self.onset_ms

    def of_lead(self, lead: int) -> AverageBeat | None:
        beat = next((beat for beat in self.beats if beat.lead == lead), None)
        return AverageBeat(lead, beat.time_ms, beat.mv, self.onset_ms, None, self.t_end_ms) if beat else None

    def gains_to(self, now: "BaselineBeat", least: float = SAME_QRS) -> dict[int, float]:
        """For each lead that still has this QRS, the factor by which it has grown; negative if it is inverted."""
        gains = {}
        for old, new in self._pairs(now):
            earlier, present = _stretches([(old, new)], now.onset_ms - TAIL_MS, now.onset_ms + QRS_MS, QRS_REACH_MS)
            earlier, present = np.diff(earlier), np.diff(present)  # slopes tell two leads apart better
            overlaps, sizes = earlier @ present, np.linalg.norm(earlier, axis=1) + 1e-30
            best = np.abs(overlaps / sizes).argmax()
            if abs(overlaps[best]) > least * sizes[best] * np.linalg.norm(present):
                gains[old.lead] = float(overlaps[best] / sizes[best] ** 2)
        return gains

    def scaled(self, gains: Mapping[int, float]) -> Self:
        """Only those leads."""
        beats = (replace(beat, mv=gains[beat.lead] * beat.mv) for beat in self.beats if beat.lead in gains)
        return replace(self, beats=tuple(beats))

    def marked_like(self, now: "BaselineBeat", step_ms: float) -> Self | None:
        """This beat, marked on the waves on which the marks lie now, after their step. None if it does not have
        those waves, as when a drug has since fused T and U.
        """
        ends_ms = now.t_end_ms, now.t_end_ms - step_ms
        t_lag = self._lag_ms(now, min(ends_ms) - T_WAVE_MS, max(ends_ms) + TAIL_MS, T_REACH_MS)
        qrs_lag = self._lag_ms(now, now.onset_ms - TAIL_MS, now.onset_ms + QRS_MS, QRS_REACH_MS)
        onset_ms = self.onset_ms if qrs_lag is None else now.onset_ms + qrs_lag
        return None if t_lag is None else replace(self, onset_ms=onset_ms, t_end_ms=now.t_end_ms + t_lag)

    def _pairs(self, now: "BaselineBeat") -> list[tuple[AverageBeat, AverageBeat]]:
        return [(old, new) for old in self.beats for new in now.beats if old.lead == new.lead]

    def _lag_ms(self, now: "BaselineBeat", start_ms: float, stop_ms: float, reach_ms: float) -> float | None:
        """How much later than now this stretch came, or None if it was not there."""
        if not (pairs := self._pairs(now)):
            return None
        earlier, present = _stretches(pairs, start_ms, stop_ms, reach_ms)
        sizes, size = np.linalg.norm(earlier, axis=1) + 1e-30, np.linalg.norm(present) + 1e-30
        likeness = earlier @ present / (sizes * size) * (abs(np.log(sizes / size)) < np.log(SAME_SIZE))
        return float(SAMPLE_MS * likeness.argmax() - reach_ms) if likeness.max() > SAME_WAVES else None

    @cached_property
    def state(self) -> dict[str, Any]:
        leads = {str(beat.lead): [float(f"{mv:.4g}") for mv in beat.mv] for beat in self.beats}
        return {
            "first_ms": float(self.beats[0].time_ms[0]),
            "onset_ms": self.onset_ms,
            "t_end_ms": self.t_end_ms,
            "mv": leads,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        waves = {int(lead): np.array(mv, float) for lead, mv in dict(state["mv"]).items()}
        onset_ms, t_end_ms, first_ms = float(state["onset_ms"]), float(state["t_end_ms"]), float(state["first_ms"])
        whole = waves and all(mv.ndim == 1 and len(mv) and np.isfinite(mv).all() for mv in waves.values())
        if not (whole and -LONGEST_MS < first_ms < onset_ms < t_end_ms < LONGEST_MS):
            raise ValueError("it is no beat")
        beats = (
            AverageBeat(n, first_ms + SAMPLE_MS * np.arange(len(mv)), mv, None, None, None) for n, mv in waves.items()
        )
        return cls(tuple(beats), onset_ms, t_end_ms)


def _stretches(
    pairs: list[tuple[AverageBeat, AverageBeat]], start_ms: float, stop_ms: float, reach_ms: float
) -> tuple[Array, Array]:
    """The earlier beats' stretch, a row for each lag, and the present ones'. The leads are joined end to end."""
    times_ms = np.arange(start_ms, stop_ms, SAMPLE_MS)
    wider_ms = start_ms - reach_ms + SAMPLE_MS * np.arange(len(times_ms) + round(2 * reach_ms / SAMPLE_MS))
    views = (sliding_window_view(np.interp(wider_ms, old.time_ms, old.mv), len(times_ms)) for old, _ in pairs)
    present = [_detrended(np.interp(times_ms, new.time_ms, new.mv)) for _, new in pairs]
    return np.hstack([_detrended(view) for view in views]), np.concatenate(present)


def _detrended(waves: Array) -> Array:
    """Along the last axis. scipy.signal has this, and takes a second to import."""
    ramp = np.linspace(-1, 1, waves.shape[-1])
    return np.asarray(waves - waves.mean(axis=-1, keepdims=True) - (waves @ ramp / (ramp @ ramp))[..., None] * ramp)
