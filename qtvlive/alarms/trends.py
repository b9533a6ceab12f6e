"""All the alarms that are judged once a window, and the patient's baselines behind them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from qtvlive.alarms.baseline_beat import BaselineBeat
from qtvlive.alarms.ectopy import EctopyWatch, RhythmCheck
from qtvlive.alarms.pre_vt import Evidence, PreVtWatch
from qtvlive.alarms.qtc import QtcWatch
from qtvlive.alarms.qtc_baseline import QtcStep
from qtvlive.alarms.st import StWatch, most_changed
from qtvlive.alarms.torsades import DoseWatch, TorsadesWatch
from qtvlive.alarms.tracker import Tracker
from qtvlive.config import Config, Limits
from qtvlive.engine.indices.meter import WindowReading
from qtvlive.events import WINDOW_COLUMNS, Alarm, Event, LeadValues, Window
from qtvlive.status import Baseline

# This column and the next two are filled here, as are the last three. Slicing is much quicker than `_replace`.
_ZONE = WINDOW_COLUMNS.index("in_zone")


class Trends:
    def __init__(
        self,
        config: Config,
        tracker: Tracker,
        *,
        needs_floor: bool = True,
        beat_now: Callable[[], BaselineBeat | None] = lambda: None,
    ) -> None:
        # A baseline means something only under the settings that it was measured with.
        self._measured_by = [config.window.counting, config.qt.method, config.qt.correction]
        self.pre_vt = PreVtWatch(config, tracker, needs_floor=needs_floor)
        self.qtc, self._ectopy = QtcWatch(config, tracker, beat_now), EctopyWatch(config, tracker)
        self._torsades, self.doses = TorsadesWatch(tracker), DoseWatch(config)
        self._rhythm_check, self._st = RhythmCheck(tracker), StWatch(config, tracker, beat_now)
        self._tracker = tracker
        self._told_ms: float | None = None  # the baseline QTc as people last saw it

    def update(
        self,
        reading: WindowReading,
        limits: Limits,
        now_s: float,
        *,
        has_ecg: bool,
        lethal: bool = False,
        leads: Sequence[LeadValues] = (),
    ) -> list[Event]:
        """The window, now with what the warnings make of it, and the alarms that change.

        A window outlasts the ECG, so without one no alarm is raised and every wait is paused.
        """
        news, blind = list[str](), lethal or not has_ecg
        before_ms, alarms = self._told_ms, list[Alarm]()
        qtc_alarms, step = self.qtc.update(reading, limits, now_s, blind=blind)
        if step and step.is_other_view:
            news += ["the QT-RR baseline is learned again, as jitter differs by lead and beat"] * bool(
                self.pre_vt.baseline
            )
            alarms += self.pre_vt.reset(now_s, why="the lead or the QRS has changed")
        self._told_ms = self.qtc.baseline.qtc_ms or before_ms
        if step and before_ms and self._told_ms and round(before_ms) != round(self._told_ms):
            news.append(f"the baseline QTc is {self._told_ms:.0f} ms, from {before_ms:.0f}: {self._why(step)}")
        leads, st_news = self._st.follow(leads, reading.breaks.turned_s, limits.st_change_uv)
        news += st_news
        alarms += [
            *self.pre_vt.update(reading, now_s, has_ecg=has_ecg),
            *qtc_alarms,
            *self._st.judge(leads, limits, now_s),
            *self._ectopy.update(reading.ectopy_per_min, now_s, has_ecg=has_ecg),
            *self._rhythm_check.update(reading.window, now_s, has_ecg=has_ecg),
            *self._torsades.update(reading, self.qtc.long_qt, limits, now_s, blind=blind),
            *(self._tracker.tell("baseline_changed", "; ".join(news), now_s) if news else ()),
        ]
        qtc_ms = reading.window.qtc_ms if self.qtc.baseline.is_settled else None
        ours = self.pre_vt.in_zone, self.pre_vt.zone_note, self.doses.update(qtc_ms, step)
        window, change_uv = reading.window, most_changed(leads).st_change_uv if leads else None
        of_leads = _t_end_lead(window, leads), change_uv, tuple(leads)
        return [Window._make((*window[:_ZONE], *ours, *window[_ZONE + len(ours) : -len(of_leads)], *of_leads)), *alarms]

    def enter_qtc(self, now_s: float, qtc_ms: float) -> list[Alarm]:
        was, self._told_ms = f", from {self._told_ms:.0f}" if self._told_ms else "", qtc_ms
        detail = f"the baseline QTc is {qtc_ms:.0f} ms{was}: a person entered it"
        return self.qtc.reset(now_s, qtc_ms) + self._tracker.tell("baseline_changed", detail, now_s)

    def forget(self, now_s: float) -> list[Alarm]:
        was = f"; the baseline QTc was {self._told_ms:.0f} ms" if self._told_ms else ""
        detail = f"a person reset the baselines, which are learned again{was}"
        return self.restore(now_s, {}) + self._tracker.tell("baseline_changed", detail, now_s)

    def baseline(self) -> Baseline:
        usual = self.pre_vt.baseline._asdict() if self.pre_vt.baseline else {}
        return Baseline(**usual, qtc_ms=self.qtc.baseline.qtc_ms, pvc_per_min=self._ectopy.baseline_per_min)

    def state(self) -> dict[str, Any]:
        return {
            "measured_by": self._measured_by,
            "pre_vt": self.pre_vt.baseline._asdict() if self.pre_vt.baseline else None,
            **self.qtc.baseline.state(),
            "ectopy_per_min": [round(value, 2) for value in self._ectopy.history],
            "dose": self.doses.state(),
            "st": self._st.state(),
        }

    def restore(self, now_s: float, state: Mapping[str, Any]) -> list[Alarm]:
        """What the state lacks, or holds in a form not understood, is learned again."""
        alarms = self.qtc.reset(now_s) + self._st.reset(now_s)
        try:
            alike = list(state.get("measured_by", ())) == self._measured_by
            usual = Evidence(**state["pre_vt"]) if alike and state["pre_vt"] else None
            history = [float(value) for value in state.get("ectopy_per_min", ())]
            if alike and state["qtc_ms"]:
                self.qtc.baseline.restore(state)
            if alike and state.get("dose"):
                self.doses.restore(state["dose"])
            self._st.restore(state.get("st") or {})
        except (AttributeError, LookupError, TypeError, ValueError):
            usual, history = None, []
        self._told_ms = self.qtc.baseline.qtc_ms
        return self.pre_vt.reset(now_s, usual) + alarms + self._ectopy.reset(now_s, history)

    def _why(self, step: QtcStep) -> str:
        if step.is_move and self.qtc.baseline.is_on_other_waves:
            return "the QT marks moved to waves that its beat lacks, so the comparison is unsure"
        if step.is_move:
            return "the QT marks moved, and its beat was marked on the same waves"
        if step.is_new:
            return "this lead or kind of beat reads otherwise, and the rise so far is carried over"
        return "this lead and kind of beat are known from before, and are compared as they were then"


def _t_end_lead(window: Window, leads: Sequence[LeadValues]) -> str | None:
    """Of those that show the T end, the one in which it comes last, as a short QT is the dangerous error."""
    clear = [(each.qt_ms, each.lead) for each in leads if each.qt_ms] if window.lacks_t_end and len(leads) > 1 else []
    return max(clear)[1] if clear else None


def continued(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """One patient's two states as one. The earlier baselines hold, unless a person has set something since."""
    keeps_qtc = earlier.get("qtc_ms") and not (later.get("qtc_ms") and later.get("entered"))
    state = {**later, **earlier} if keeps_qtc else dict(later)
    state |= {name: earlier.get(name) or later.get(name) for name in ("pre_vt", "ectopy_per_min", "st")}
    return state | {name: later.get(name) or earlier.get(name) for name in ("dose", "locked_qt_ms")}
