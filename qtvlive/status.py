"""What a display may ask a monitor between events."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from qtvlive.reasons import WORDS


@dataclass(frozen=True)
class Baseline:
    """The patient's own usual values. Each is None until it has been learned."""

    qtrr_nn: float | None = None
    qtrr_pn: float | None = None
    qtvi: float | None = None
    qt_jitter_ms: float | None = None
    qt_floor_ms: float | None = None
    qtc_ms: float | None = None
    pvc_per_min: float | None = None
    qt_periodic_ms: float | None = None


@dataclass(frozen=True)
class DoseMark:
    """The newest dose mark."""

    text: str
    age_s: float  # in monitored time, to within a window's step
    qtc_before_ms: float | None  # the mean of the ten minutes before it; None if those had under a minute of QTc
    marks_moved: bool = False  # to another wave since, so that a change may be theirs


@dataclass(frozen=True)
class Status:
    """The monitor's state at its newest sample."""

    time_s: float
    hr_bpm: float | None
    hr_reason: str | None  # why there is no rate
    quality: tuple[float | None, ...]  # per lead, 0 (noise) to 1 (clean); None while the lead is off
    qt_lead: int | None  # counts from 1
    baseline: Baseline
    baseline_progress: float  # 0 to 1
    cannot_judge: str | None  # why the pre-VT warnings are paused or blind; None while they work
    scale_note: str | None  # set when the QRS height is not plausible in mV
    t_end_placed: Literal["automatic", "set", "locked"] = "automatic"
    why_no_qt: str | None = None  # the code of why the last window's QT must not be shown now
    rhythm: str = "unknown"
    dose: DoseMark | None = None
    no_timing: str | None = None  # why no interval or average beat is given at all

    @property
    def no_qt(self) -> str | None:
        return self.why_no_qt and WORDS[self.why_no_qt]


@dataclass(frozen=True, eq=False)
class AverageBeat:
    """The running average beat of one lead. Times count from the R peak, and a mark is None if not found."""

    lead: int  # counts from 1
    time_ms: NDArray[np.float64]
    mv: NDArray[np.float64]
    qrs_onset_ms: float | None
    t_peak_ms: float | None
    t_end_ms: float | None
    t_end_bounds_ms: tuple[float, float] | None = None  # it lies outside these two times in ten
    own_onset_ms: float | None = None  # of this lead alone, where the marks above are common to all
    own_t_end_ms: float | None = None
