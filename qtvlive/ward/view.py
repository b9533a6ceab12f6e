"""What a screen knows of a bed at one moment."""

import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qtvlive.alarms.annunciator import Annunciation
from qtvlive.config import Config
from qtvlive.engine.indices.meter import CURRENT, why_not_sinus
from qtvlive.events import Window
from qtvlive.status import AverageBeat, Status
from qtvlive.stream import SourceInfo, Theirs
from qtvlive.text import clock_text
from qtvlive.ward.history import Entry, History

_INTERRUPTIONS = {"asystole": "asystole", "vf": "in VF", "vt": "in VT", "lead_off": "leads off"}
_INTERRUPTIONS |= {"compressions": "compressions", "asystole_held": "noise", "vf_held": "noise", "vt_held": "noise"}
_DAY_S = 86400


@dataclass(frozen=True, eq=False)
class Values:
    """Measurements that are current."""

    status: Status
    window: Window | None
    average: AverageBeat | None = None
    points: NDArray[np.float64] | None = None  # rows of RR_PI and QT_PI
    baseline_beat: AverageBeat | None = None
    has_pictures: bool = False  # those three are made only for a screen that shows them


@dataclass(frozen=True)
class Pace:
    """Of a replay."""

    speed: float
    paused: bool
    seeking: bool


@dataclass(frozen=True, eq=False)
class View:
    """Replaced as a whole, so a screen on another thread never sees half a change."""

    bed: str
    patient: str | None
    info: SourceInfo
    configured: Config
    config: Config  # with the changes made since
    history: History
    made_at: float  # monotonic
    values: Values | None = None
    stale: str | None = "starting"  # why there are no values
    alarms: tuple[Annunciation, ...] = ()  # the gravest first
    silence_left_s: float = 0.0
    confirm_patient: str | None = None  # why it may be somebody else now
    same_patient: str | None = None  # whom a bare confirmation would mean, if anybody; empty if they have no ID
    ended: bool = False
    waited_s: float = 0.0  # since the newest sample, while no data comes
    zero_utc: float = 0.0  # when a live source's timeline began
    stay: str = ""  # tells this admission, or this standby, from every other
    admitted_utc: float | None = None  # None in standby
    heartbeat: bool = False  # is seen in standby
    theirs: Theirs | None = None  # while it is current
    has_theirs: bool = False  # a hospital monitor has spoken of this patient
    pace: Pace | None = None
    rhythms: tuple[tuple[float, str], ...] = ()  # a record's reference labels: (from time_s, name)

    @property
    def standby(self) -> bool:
        return self.admitted_utc is None

    @property
    def time_s(self) -> float:
        return self.history.end_sample / self.info.fs

    @property
    def calibrated(self) -> bool:
        return self.info.calibrated and not (self.values and self.values.status.scale_note)

    @property
    def hr_bpm(self) -> float | None:
        return self.values.status.hr_bpm if self.values else None

    @property
    def interruption(self) -> str | None:
        """Why the last QT does not describe the present heart. A window would take half a minute to tell."""
        lasting = (each.alarm.kind for each in self.alarms if each.state == "active")
        return self.stale or next((_INTERRUPTIONS[kind] for kind in lasting if kind in _INTERRUPTIONS), None)

    @property
    def not_sinus(self) -> str | None:
        """A rhythm, now or in the window, in which QT does not follow RR as the variability indices take it to."""
        return why_not_sinus(self.values.status.rhythm, self.values.window) if self.values else None

    @cached_property
    def window(self) -> Window:
        """The indices that may be shown as current. The others are absent, with the reason."""
        window = self.values and self.values.window
        if not window or self.interruption:
            hidden = Window(
                window.time_s if window else self.time_s, reason=self.interruption if window else self.stale
            )
            return hidden._replace(why_no_indices="not_current", why_no_qtc="not_current")
        if (window.age_s or 0) > self.config.warnings.stale_s:
            why = f"no usable pair for {clock_text(window.age_s or 0)}"
        elif self.not_sinus:
            why = "" if why_not_sinus(window.rhythm, window) else self.not_sinus  # or its own reason says so
        else:
            return window
        recent = {name: getattr(window, name) for name in CURRENT}
        reason, code = "; ".join(filter(None, (why, window.reason))), window.why_no_indices or "not_current"
        return Window(window.time_s, reason=reason, why_no_indices=code, **recent)

    @property
    def shown_alarms(self) -> list[Annunciation]:
        return [each for each in self.alarms if not each.hidden]

    @property
    def asks_for_rhythm_check(self) -> bool:
        return any(each.alarm.kind == "rhythm_check" for each in self.shown_alarms)

    def clock(self, time_s: float, utc: float | None = None) -> str:
        """The time of day for a patient, and the place in the record for a replay."""
        if self.info.kind != "live":
            return clock_text(time_s) if time_s >= 0 else "earlier"
        utc = utc or self.zero_utc + time_s
        return time.strftime("%H:%M:%S" if time.time() - utc < _DAY_S else "%d %b %H:%M", time.localtime(utc))

    def when(self, entry: Entry) -> str:
        return self.clock(entry.time_s, entry.utc)
