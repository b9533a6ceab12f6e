"""Each lead's ST level against the patient's baseline ("ST" in docs/methods.md).

As for QTc, each placing of a lead is a *view*. One that is known by its QRS is compared as it was before, so a change
that came while the lead was off shows. In a new one the change so far is carried over, so its step is no change.
"""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from qtvlive.alarms.baseline_beat import BaselineBeat
from qtvlive.alarms.qtc_baseline import LOOK_S, MOST_VIEWS, SAME_GAIN, YOUNG_S
from qtvlive.alarms.tracker import Debounced, Tracker
from qtvlive.config import Config, Limits
from qtvlive.events import Alarm, Grounds, LeadValues

HYSTERESIS, CLEAR_AFTER_S = 0.8, 60.0
SPOILT_S = 60.0  # before a change of lead is noticed, in which its first beats may have entered the average
SAME_VIEW, OTHER_VIEW = 0.98, 0.92  # correlations of the QRS. Two leads often reach 0.95; ischaemia bends it
STEP_UV = 30.0  # within SPOILT_S, after which the QRS is looked at
QRS_REACH_MS = 220.0  # from the R peak
MOST_STORED_UV = 1e5

BeatNow = Callable[[], BaselineBeat | None]


class _View(NamedTuple):
    name: str
    qrs: BaselineBeat
    baseline_uv: float


class _Lead:
    def __init__(self, config: Config) -> None:
        self._step_s, self._baseline_s = config.window.step_s, config.warnings.baseline_s
        self.baseline_uv: float | None = None
        self.views: list[_View] = []  # the first is the one that the baseline was learned in
        self.changes_uv = deque([0.0], maxlen=round(SPOILT_S / self._step_s) + 1)
        self._levels_uv: list[float] = []  # while the baseline is learned
        self._unsettled_s: float | None = None
        self._look_s = 0.0
        self._recent: BaselineBeat | None = None

    def lose_view(self) -> None:
        self._unsettled_s, self._levels_uv = None if self.baseline_uv is None else 0.0, []

    def change_uv(self, values: LeadValues, level_uv: float, beat_now: BeatNow) -> float | None:
        if self.baseline_uv is None:
            self._levels_uv.append(level_uv)
            if len(self._levels_uv) * self._step_s < self._baseline_s:
                return None
            self.baseline_uv = sum(self._levels_uv) / len(self._levels_uv)
        elif self._unsettled_s is not None:
            self._unsettled_s += self._step_s
            if self._unsettled_s < YOUNG_S:
                return None
            known_uv = self._known_uv(values, beat_now())
            self.baseline_uv = level_uv - self.changes_uv[0] if known_uv is None else known_uv
            self._unsettled_s, self._look_s = None, 0.0
            self.changes_uv.clear()
        elif abs(level_uv - self.baseline_uv - self.changes_uv[0]) > STEP_UV and self._has_turned(values, beat_now()):
            self.lose_view()
            return None
        self._look_s -= self._step_s
        if self._look_s < 0 and (now := beat_now()):  # as the QRS may drift
            self._look_s, self._recent = LOOK_S, now
            self._remember(values, now, self.baseline_uv)
        self.changes_uv.append(round(level_uv - self.baseline_uv, 1))
        return self.changes_uv[-1]

    def _has_turned(self, values: LeadValues, now: BaselineBeat | None) -> bool:
        """By less than makes the engine learn again, as with a like lead or another posture."""
        if not (now and self._recent and now.of_lead(values.number)):
            return False
        return not 1 / SAME_GAIN < self._recent.gains_to(now, OTHER_VIEW).get(values.number, 0.0) < SAME_GAIN

    def _known_uv(self, values: LeadValues, now: BaselineBeat | None) -> float | None:
        for name, qrs, baseline_uv in self.views:
            if name == values.lead and now and (gain := qrs.gains_to(now, SAME_VIEW).get(values.number)):
                return gain * baseline_uv
        return None

    def _remember(self, values: LeadValues, now: BaselineBeat, baseline_uv: float) -> None:
        if (beat := now.of_lead(values.number)) and self._known_uv(values, now) is None:
            near = abs(beat.time_ms) < QRS_REACH_MS
            qrs = replace(now, beats=(replace(beat, time_ms=beat.time_ms[near], mv=beat.mv[near]),))
            self.views.append(_View(values.lead, qrs, baseline_uv))
            if len(self.views) > MOST_VIEWS:
                del self.views[1]


class StWatch:
    """The baseline does not follow the patient, and only a person resets it."""

    def __init__(self, config: Config, tracker: Tracker, beat_now: BeatNow) -> None:
        self._config, self._beat_now, self._alarm = config, beat_now, Debounced("st_change", tracker)
        self._leads: dict[int, _Lead] = {}
        self._turned_s, self._worst, self._unjudged_s = 0.0, 0, 0.0

    def follow(
        self, leads: Sequence[LeadValues], turned_s: float, limit_uv: float
    ) -> tuple[list[LeadValues], list[str]]:
        """With their changes; and news of each large step that was not counted. `turned_s` is the newest break."""
        if turned_s > self._turned_s:
            self._turned_s = turned_s
            for lead in self._leads.values():
                lead.lose_view()
        followed, news = list(leads), []
        for place, values in enumerate(leads):
            if values.st_uv is None:
                continue
            lead = self._leads.get(values.number) or self._leads.setdefault(values.number, _Lead(self._config))
            before_uv, change_uv = lead.baseline_uv, lead.change_uv(values, values.st_uv, self._beat_now)
            followed[place] = LeadValues(*values[:4], change_uv, *values[5:])
            if before_uv is not None and lead.baseline_uv is not None and abs(lead.baseline_uv - before_uv) >= limit_uv:
                step = f"{lead.baseline_uv:+.0f} µV, from {before_uv:+.0f}"
                news.append(f"the baseline ST of {values.lead} is {step}: the lead or the QRS has changed")
        return followed, news

    def judge(self, leads: Sequence[LeadValues], limits: Limits, now_s: float) -> list[Alarm]:
        """A lead that cannot be measured ends no alarm, until that has lasted."""
        least_uv = limits.st_change_uv * (HYSTERESIS if self._alarm.active else 1.0)
        beyond = [each for each in leads if abs(each.st_change_uv or 0.0) >= least_uv]
        if not beyond and not self._alarm.stirring:
            return []
        if not beyond and all(each.st_change_uv is None for each in leads if each.number == self._worst):
            self._alarm.hold(now_s)
            self._unjudged_s += self._config.window.step_s
            is_lost = self._unjudged_s >= limits.qt_unavailable_s
            return self._alarm.abandon(now_s, "cannot be judged (no ST level)") if is_lost else []
        self._unjudged_s, grounds, change_uv = 0.0, None, 0.0
        if beyond:
            worst = most_changed(beyond)
            self._worst, change_uv = worst.number, worst.st_change_uv or 0.0
            words = ", ".join(f"{each.st_change_uv:+.0f} µV in {each.lead}" for each in beyond)
            grounds = Grounds(f"ST has changed by {words}", change_uv, limits.st_change_uv, "µV")
        return self._alarm.update(grounds, now_s, limits.st_delay_s, CLEAR_AFTER_S, abs(change_uv))

    def state(self) -> dict[str, Any]:
        return {
            str(number): {
                "baseline_uv": lead.baseline_uv,
                "change_uv": round(lead.changes_uv[0], -1),
                "views": [view._asdict() | {"qrs": view.qrs.state} for view in lead.views],
            }
            for number, lead in self._leads.items()
            if lead.baseline_uv is not None
        }

    def reset(self, now_s: float) -> list[Alarm]:
        self._leads = {}
        return self._alarm.abandon(now_s, "baseline reset")

    def restore(self, state: Mapping[str, Any]) -> None:
        """Raises AttributeError, LookupError, TypeError or ValueError if it is not understood."""
        for number, own in state.items():
            lead = _Lead(self._config)
            lead.baseline_uv, lead.changes_uv[0] = _checked_uv(own["baseline_uv"]), _checked_uv(own["change_uv"])
            for view in own["views"]:
                qrs = BaselineBeat.from_state(view["qrs"])
                lead.views.append(_View(str(view["name"]), qrs, _checked_uv(view["baseline_uv"])))
            lead.lose_view()
            self._leads[int(number)] = lead


def most_changed(leads: Sequence[LeadValues]) -> LeadValues:
    return max(leads, key=lambda each: -1.0 if each.st_change_uv is None else abs(each.st_change_uv))


def _checked_uv(stored: Any) -> float:
    if not abs(float(stored)) < MOST_STORED_UV:
        raise ValueError("it is no ST level")
    return float(stored)
