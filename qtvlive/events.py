"""What the monitor reports. Fields are the columns of the result tables, and None means absent.

Read fields by name: later releases may add some.
"""

from typing import Literal, NamedTuple

Priority = Literal["low", "medium", "high"]
Phase = Literal["raised", "escalated", "cleared"]
WIDE_QRS_MS = 120.0
ST_POINT_MS = 60.0  # after the QRS
STANDSTILLS = ("asystole", "pause")  # the alarms whose `value` is their own length
MOST_AF_BURDEN = 5.0  # percent of a window, beyond which its variability is that of AF
MOST_UNSURE_SHARE = 20.0  # and of its beats, beyond which its indices are unsure


class Beat(NamedTuple):
    """One heartbeat. `reason` says why it has no QT, or why the indices leave it out."""

    time_s: float
    label: str
    rr_ms: float | None
    qrs_onset_s: float | None
    t_peak_s: float | None
    t_end_s: float | None
    qt_ms: float | None
    qrs_ms: float | None
    qt_lead: int | None  # counts from 1 among the leads in use
    usable: bool
    reason: str | None
    reported_s: float
    r_mv: float | None = None  # QRS height in the QT lead, which breathing modulates (EDR)
    qt_noise_ms: float | None = None  # what the QT estimator reads where there is no T wave
    qt_global_ms: float | None = None  # from the earliest onset in any lead to the latest T end
    qt_lower_ms: float | None = None  # the delineator gives a QT under this, or over the upper, one chance in ten each
    qt_upper_ms: float | None = None
    p_wave: float | None = None  # how like the patient's usual P wave the stretch before it is, up to 1
    template: int | None = None  # beats of one shape share a number
    rhythm: str | None = None  # that it belongs to
    pattern: str | None = None  # which a PVC completes: couplet, r_on_t, short_long_short


class LeadValues(NamedTuple):
    """What one lead has of its own at the end of a window. It is no event, but a row of `Window.leads`."""

    time_s: float
    lead: str  # its name
    number: int  # counts from 1 among the leads in use
    st_uv: float | None = None
    st_change_uv: float | None = None  # from the patient's baseline
    st_noise_uv: float | None = None  # the standard error of `st_uv`
    qt_ms: float | None = None  # of this lead's average beat alone, where it shows the T end
    why_no_st: str | None = None  # a code of `reasons.WORDS`, exactly when `st_uv` is absent

    def without_values(self, why: str) -> "LeadValues":
        return LeadValues(self.time_s, self.lead, self.number, why_no_st=why)


class Window(NamedTuple):
    """The indices of the sliding window that ends at `time_s`. `reason` says why values are absent."""

    time_s: float
    pairs: int = 0
    coverage: float | None = None
    age_s: float | None = None
    hr_bpm: float | None = None  # the displayed rate at `time_s`
    pvc_per_min: float | None = None
    qt_ms: float | None = None
    qtc_ms: float | None = None
    qtrr_pp: float | None = None
    qtrr_nn: float | None = None
    qtrr_pn: float | None = None
    qtrr_np: float | None = None
    qtrr_pne: float | None = None
    qtrr_ceiling: float | None = None
    qtvi: float | None = None
    sdqt_ms: float | None = None
    qt_jitter_ms: float | None = None
    qt_floor_ms: float | None = None
    qtrr_pe: float | None = None
    qtrr_ne: float | None = None
    qrs_ms: float | None = None
    qtvn: float | None = None
    sdrr_ms: float | None = None
    rmssd_ms: float | None = None
    sdqt_sdrr: float | None = None
    stv_qt_ms: float | None = None
    qt_peak_ms: float | None = None
    sd_qt_peak_ms: float | None = None
    tpeak_tend_ms: float | None = None
    sd_tpeak_tend_ms: float | None = None
    tq_ms: float | None = None
    tq_var_ms2: float | None = None
    qt_tq: float | None = None
    qt_tq_var: float | None = None
    tq_rr: float | None = None
    tq_rr_var: float | None = None
    edr_per_min: float | None = None
    mean_rr_ms: float | None = None
    mean_qt_ms: float | None = None  # over the whole window, where `qt_ms` covers its last two minutes
    reason: str | None = None
    qt_global_ms: float | None = None
    qtc_lower_ms: float | None = None
    qtc_upper_ms: float | None = None
    qt_unsure: bool | None = None  # those bounds lie far apart
    qtc_adjusted_ms: float | None = None  # for a wide QRS, and otherwise absent, as is JTc
    jtc_ms: float | None = None
    qt_periodic_ms: float | None = None  # the part of `qt_jitter_ms` that is periodic, and so not the heart's
    periodic_hz: float | None = None
    in_zone: bool | None = None  # NN + PN is in the pre-VT zone
    zone_note: str | None = None  # what explains that, while there is no alert
    qtc_since_dose_ms: float | None = None  # the change from the ten minutes before the newest dose mark
    rhythm: str | None = None  # at `time_s`
    af_burden: float | None = None  # percent of the window
    couplets: int | None = None  # in the window, as are the next three
    r_on_t: int | None = None
    short_long_short: int | None = None
    pvc_forms: int | None = None  # over 1, the PVCs are multiform
    twa_uv: float | None = None  # the largest difference between odd and even T waves, in any lead
    twa_floor_uv: float | None = None
    t_spread_uv: float | None = None  # between the T waves of three or more leads
    why_no_indices: str | None = None  # a code of `reasons.WORDS`, exactly when the quadrant shares are absent
    why_no_qtc: str | None = None  # and when `qtc_ms` is
    unsure_share: float | None = None  # percent of the usable beats whose QT is unsure
    t_end_lead: str | None = None  # one that shows the T end, while the QT lead does not
    st_change_uv: float | None = None  # the largest in any lead
    leads: tuple[LeadValues, ...] = ()  # no column, but a table of its own

    @property
    def lacks_t_end(self) -> bool:
        """The QT lead does not show it."""
        return bool(self.qt_unsure) or self.why_no_qtc in ("small_t", "changing_t", "noise")

    @property
    def has_unsure_indices(self) -> bool:
        """QTVI, the quadrant shares and all else that is made from the window's QT."""
        return bool(self.qt_unsure or (self.unsure_share or 0.0) > MOST_UNSURE_SHARE)


class Alarm(NamedTuple):
    """One change of an alarm. Its `id` stays the same from `raised` to `cleared`."""

    id: int
    kind: str
    priority: Priority  # the highest reached
    raised_s: float
    cleared_s: float | None
    detail: str
    phase: Phase
    time_s: float  # of this change
    began_s: float | None = None  # when the event itself began. Only an earlier release's alarm has none
    value: float | None = None  # these three are the numbers that `detail` puts into words
    limit: float | None = None
    unit: str | None = None
    ended_s: float | None = None  # the last beat of a run, as its alarm clears only some seconds later

    @property
    def since_s(self) -> float:
        """`began_s`, where that is known."""
        return self.raised_s if self.began_s is None else self.began_s

    @property
    def lasted_s(self) -> float | None:
        """The event's own length, once it is over."""
        if self.cleared_s is None:
            return None
        ended_s = self.cleared_s if self.ended_s is None else self.ended_s
        return self.value if self.kind in STANDSTILLS and self.value else ended_s - self.since_s

    def shifted(self, by_s: float) -> "Alarm":
        """On another timeline."""
        names = ("raised_s", "cleared_s", "time_s", "began_s", "ended_s")
        return self._replace(**{name: at_s + by_s for name in names if (at_s := getattr(self, name)) is not None})


class Grounds(NamedTuple):
    """What an alarm says of its condition. These become the `Alarm`'s fields of the same names."""

    detail: str
    value: float | None = None
    limit: float | None = None
    unit: str | None = None
    began_s: float | None = None  # None if nothing earlier than the alarm is known


WINDOW_COLUMNS = Window._fields[:-1]
# Every other column of a window is a number or a flag.
WINDOW_TEXTS = ("reason", "zone_note", "rhythm", "why_no_indices", "why_no_qtc", "t_end_lead")

Event = Beat | Window | Alarm
