"""The two QT-RR warnings: a pattern like that published before VT, and a drift toward it from the patient's baseline.

Noise gives the same pattern, and so does a periodic timing error, so both need QT jitter well over those two.
Neither is a validated prediction.
"""

import math
from functools import partial
from typing import Any, NamedTuple

from qtvlive.alarms.tracker import Debounced, Tracker
from qtvlive.config import Config
from qtvlive.engine.indices.meter import WindowReading
from qtvlive.events import Alarm, Grounds
from qtvlive.references import REFERENCES, ZONE

FOLLOW_S = 4 * 3600.0  # time constant of the baseline
IRREGULAR_SHARE = 0.25
LEAST_RISE_MS = 1.5  # of jitter beyond the floor; a steady heart varies by this much of itself
POINTS_HYSTERESIS, RATIO_HYSTERESIS = 2.0, 0.85
TOO_STEADY = "heart rate too steady to judge the pattern; a drift is judged by QT jitter alone"
TOO_NOISY = "QT jitter is too near the noise floor to judge the pattern"
PERIODIC = "a periodic timing error, as from a tape, a ventilator or a clock, explains the QT jitter"
FOLLOWS_RR = "QT follows RR as in a healthy heart: PN is not raised"


class Evidence(NamedTuple):
    qtrr_nn: float
    qtrr_pn: float
    qt_jitter_ms: float
    qt_floor_ms: float | None
    qtvi: float | None
    qt_periodic_ms: float | None = None

    @property
    def marker(self) -> float:
        return self.qtrr_nn + self.qtrr_pn

    @property
    def explained_ms(self) -> float:
        """The jitter that is not the heart's."""
        return math.hypot(self.qt_floor_ms or 0.0, self.qt_periodic_ms or 0.0)

    @property
    def excess_ms(self) -> float:
        return math.sqrt(max(self.qt_jitter_ms**2 - self.explained_ms**2, 0.0))

    def toward(self, other: "Evidence", share: float) -> "Evidence":
        values: list[Any] = [
            old if new is None else new if old is None else old + share * (new - old)
            for old, new in zip(self, other, strict=True)
        ]
        return Evidence(*values)


class PreVtWatch:
    """`needs_floor` is False for a series that comes without a signal, whose noise cannot be checked."""

    def __init__(self, config: Config, tracker: Tracker, *, needs_floor: bool) -> None:
        self._config, self._step_s, self._needs_floor = config.warnings, config.window.step_s, needs_floor
        self._tracker = tracker
        self._zone = ZONE[config.window.counting] if config.warnings.zone is None else config.warnings.zone
        self._pattern, self._drift = Debounced("pre_vt_pattern", tracker), Debounced("pre_vt_drift", tracker)
        groups = REFERENCES[config.window.counting].values()
        self._raised_pn = sum(group.pn for group in groups) / len(groups)
        self._good_s, self._has_ecg, self._is_unsure = 0.0, True, False
        self.in_zone: bool | None = None
        self.zone_note: str | None = None  # why there is no alert, though NN + PN is in the zone
        self.baseline: Evidence | None = None
        self.cannot_judge: str | None = "learning ECG"

    @property
    def progress(self) -> float:
        return 1.0 if self.baseline else min(self._good_s / self._config.baseline_s, 0.99)

    def reset(self, now_s: float, baseline: Evidence | None = None, why: str = "baseline reset") -> list[Alarm]:
        self.baseline, self._good_s = baseline, 0.0
        return self._drift.abandon(now_s, why)

    def update(self, reading: WindowReading, now_s: float, *, has_ecg: bool) -> list[Alarm]:
        window, self._has_ecg, self._is_unsure = reading.window, has_ecg, reading.window.has_unsure_indices
        if window.age_s is not None and window.age_s <= 2 * self._step_s:
            self._good_s += self._step_s
        self.cannot_judge, was_in_zone, self.in_zone = self._obstacle(reading), self.in_zone, None
        if window.qtrr_nn is not None and window.qtrr_pn is not None:
            self.in_zone = window.qtrr_nn + window.qtrr_pn >= self._zone - POINTS_HYSTERESIS * bool(was_in_zone)
        if self.cannot_judge or window.qtrr_nn is None or window.qtrr_pn is None or window.qt_jitter_ms is None:
            note, self.zone_note = (
                f"cannot be judged ({self.cannot_judge})",
                self.cannot_judge if self.in_zone else None,
            )
            return self._pattern.abandon(now_s, note) + self._drift.abandon(now_s, note)
        now = Evidence(
            window.qtrr_nn, window.qtrr_pn, window.qt_jitter_ms, window.qt_floor_ms, window.qtvi, window.qt_periodic_ms
        )
        steady = self._config.checks and (window.qtrr_ceiling or 0.0) < self._zone
        faked = self._faked_by(now, self._pattern) if self.in_zone else None
        self.cannot_judge = faked or (TOO_STEADY if steady else None)
        follows = self._config.checks and now.qtrr_pn < self._raised_pn - POINTS_HYSTERESIS * self._pattern.active
        shows = bool(self.in_zone) and not (faked or follows)
        alarms = self._update(self._pattern, shows, now, now_s, self.cannot_judge)
        # Noise hides the lines of a periodic error, and what is hidden must not pass for a rise.
        periodic_ms = max(now.qt_periodic_ms or 0.0, (self.baseline or now).qt_periodic_ms or 0.0)
        wary = Evidence(*now[:-1], periodic_ms)
        faked_drift = self._faked_by(wary, self._drift) if (risen := self._has_risen(wary, steady)) else None
        alarms += self._update(self._drift, risen and not faked_drift, now, now_s, faked_drift)
        self.zone_note = None
        if self.in_zone and not self._pattern.active:
            self.zone_note = faked or (
                FOLLOWS_RR if follows else f"it must last {self._config.raise_after_s:g} s for an alert"
            )
        elif self.in_zone and not self._tracker.current("pre_vt_pattern"):
            self.zone_note = "the alert is turned off"
        self._learn(now)
        return alarms

    def _obstacle(self, reading: WindowReading) -> str | None:
        window, checks = reading.window, self._config.checks
        if reading.no_variability:
            return reading.no_variability
        if checks and reading.not_sinus:
            return reading.not_sinus
        if checks and (reading.irregular_share or 0.0) > IRREGULAR_SHARE:
            return "irregular rhythm"
        if window.age_s is not None and window.age_s > self._config.stale_s:
            return f"no pair for {window.age_s:.0f} s: {reading.no_pairs}"
        if (checks and window.pairs < self._config.min_pairs) or window.qt_jitter_ms is None:
            cause = f": {reading.no_pairs}" if (window.coverage or 0.0) < 0.5 else ""
            return f"too few pairs ({window.pairs} of {self._config.min_pairs}){cause}"
        if checks and self._needs_floor and window.qt_floor_ms is None:
            return "noise cannot be checked at this heart rate"
        return None

    def _faked_by(self, now: Evidence, warning: Debounced) -> str | None:
        ratio = self._config.floor_ratio * (RATIO_HYSTERESIS if warning.active else 1.0)
        if not self._config.checks or now.qt_jitter_ms >= ratio * now.explained_ms:
            return None
        return PERIODIC if (now.qt_periodic_ms or 0.0) > (now.qt_floor_ms or 0.0) else TOO_NOISY

    def _has_risen(self, now: Evidence, steady: bool) -> bool:
        if self.baseline is None:
            return False
        usual, ease = self.baseline, RATIO_HYSTERESIS if self._drift.active else 1.0
        points = self._config.drift_points - (POINTS_HYSTERESIS if self._drift.active else 0.0)
        if not steady and now.marker - usual.marker < points:
            return False
        usual_ms = usual.excess_ms
        least_ms = max(self._config.drift_jitter_ratio * usual_ms, usual_ms + LEAST_RISE_MS)
        return now.excess_ms >= ease * least_ms or not self._config.checks

    def _update(self, warning: Debounced, holds: bool, now: Evidence, now_s: float, blind: str | None) -> list[Alarm]:
        if blind and not holds:
            return warning.abandon(now_s, f"cannot be judged ({blind})")
        if not self._has_ecg:
            warning.hold(now_s)
            return []
        detail = (
            partial(_describe, now, self.baseline, self._zone if warning is self._pattern else None, self._is_unsure)
            if holds
            else None
        )
        return warning.update(detail, now_s, self._config.raise_after_s, self._config.clear_after_s, now.marker)

    def _learn(self, now: Evidence) -> None:
        if self.baseline is None:
            self.baseline = now if self._good_s >= self._config.baseline_s else None
        elif not self._drift.stirring:
            self.baseline = self.baseline.toward(now, self._step_s / FOLLOW_S)


_SHOWN = (
    ("NN", "{:.1f}%"),
    ("PN", "{:.1f}%"),
    ("QT jitter", "{:.1f} ms"),
    ("noise floor", "{:.1f} ms"),
    ("QTVI", "{:.2f}"),
    ("periodic", "{:.1f} ms"),
)


def _describe(now: Evidence, baseline: Evidence | None, limit: float | None, is_unsure: bool) -> Grounds:
    parts = []
    for (name, form), value, usual in zip(_SHOWN, now, baseline or [None] * len(now), strict=True):
        if value is not None and (value or name != "periodic"):
            parts.append(
                f"{name} {form.format(value)}" + ("" if usual is None else f" (baseline {form.format(usual)})")
            )
    notes = ["no baseline yet"] * (baseline is None) + ["noise not checked"] * (now.qt_floor_ms is None)
    notes += ["the QT is unsure"] * is_unsure
    return Grounds("; ".join([", ".join(parts), *notes, "not a validated prediction"]), now.marker, limit, "%")
