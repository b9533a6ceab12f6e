"""What a screen knows of a bed at one moment."""

import time
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qtvlive.alarms.annunciator import Annunciation, gravity
from qtvlive.bedside.chart import Chart, Entry
from qtvlive.config import Config
from qtvlive.events import Alarm, Window
from qtvlive.sources.base import SourceInfo
from qtvlive.status import AverageBeat, Status
from qtvlive.text import clock_text

_DAY_S = 86400
STALLED_S = 3.0
STALLED = "the analysis is not responding"


@dataclass(frozen=True, eq=False)
class Values:
    """Measurements that are current."""

    status: Status
    window: Window | None
    average: AverageBeat | None = None
    points: NDArray[np.float64] | None = None  # rows of RR_PI and QT_PI


@dataclass(frozen=True, eq=False)
class View:
    """Replaced as a whole, so a screen on another thread never sees half a change."""

    bed: str
    patient: str | None
    info: SourceInfo
    configured: Config
    config: Config  # with the changes made since
    chart: Chart
    made_at: float  # monotonic
    values: Values | None = None
    stale: str | None = "starting"  # why there are no values
    alarms: tuple[Annunciation, ...] = ()  # the gravest first
    silence_left_s: float = 0.0
    confirm_patient: str | None = None  # why it may be somebody else now
    ended: bool = False

    @property
    def time_s(self) -> float:
        return self.chart.end_sample / self.info.fs

    @property
    def window(self) -> Window:
        """The present indices; all are absent if there are none."""
        return (self.values and self.values.window) or Window(self.time_s)

    @property
    def shown_alarms(self) -> list[Annunciation]:
        return [each for each in self.alarms if not each.hidden]

    def when(self, entry: Entry) -> str:
        """The time of day for a patient, and the place in the record for a replay."""
        if self.info.kind != "live":
            return clock_text(entry.time_s)
        return time.strftime("%X" if time.time() - entry.utc < _DAY_S else "%d %b %H:%M", time.localtime(entry.utc))

    def as_of(self, now: float) -> "View":
        """An engine that hangs cannot say so itself, so whoever reads its last view does."""
        if now - self.made_at < STALLED_S:
            return self
        stalled = Annunciation(Alarm(0, "fault", "high", self.time_s, None, STALLED, "raised", self.time_s), "active")
        alarms = tuple(sorted((*self.alarms, stalled), key=gravity, reverse=True))
        return replace(self, values=None, stale=STALLED, alarms=alarms)
