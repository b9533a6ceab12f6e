"""QTc against its limit and the patient's baseline, and the alarms for a QT that is in doubt or cannot be measured.

Only the heart or a person ends a QTc alarm. A drug that fuses the T and U waves makes the delineator doubt, or move
its mark, so neither of those may.
"""

from collections.abc import Callable

from qtvlive.alarms.baseline_beat import BaselineBeat
from qtvlive.alarms.qtc_baseline import QtcBaseline, QtcStep
from qtvlive.alarms.tracker import Debounced, Tracker
from qtvlive.config import Config, Limits
from qtvlive.engine.indices.current import USUAL_QRS_MS
from qtvlive.engine.indices.meter import WindowReading
from qtvlive.events import WIDE_QRS_MS, Alarm, Grounds, Window
from qtvlive.reasons import WORDS, lead_advice

HYSTERESIS_MS, CLEAR_AFTER_S = 10.0, 60.0
OTHER_KIND_MS = 30.0  # of QRS width
LAST_BEAT_S = 60.0  # the average beat takes about that long to change
UNSEEN = (
    "since the signal changed, it cannot be known whether QTc has risen. Compare a 12-lead ECG with an earlier one, "
    "and enter the baseline QTc"
)


class _Limit:
    """One QTc alarm. Values are counted from its limit."""

    def __init__(self, kind: str, tracker: Tracker) -> None:
        self.alarm = Debounced(kind, tracker)
        self.lost_ms = 0.0  # by moves of the marks that nobody has confirmed

    def lose(self, step_ms: float) -> None:
        """A step within the marks' own scatter is no reason to look at a QTc that has not alarmed."""
        if self.alarm.active or self.lost_ms or (self.alarm.stirring and step_ms > HYSTERESIS_MS):
            self.lost_ms = max(self.lost_ms + step_ms, 0.0)

    def holds(self, least_ms: float, most_ms: float) -> bool:
        """The bounds are a doubtful QT's, and otherwise both its value."""
        if most_ms + self.lost_ms <= -HYSTERESIS_MS:
            self.lost_ms = 0.0
        return most_ms + self.lost_ms > -HYSTERESIS_MS if self.alarm.active else least_ms > 0

    def needs_a_look(self, over_ms: float, most_ms: float) -> bool:
        """It is on only for the doubt, or is off though it might be due."""
        if self.alarm.active:
            return over_ms <= -HYSTERESIS_MS < most_ms + self.lost_ms
        return most_ms + self.lost_ms > 0


class QtcWatch:
    """The baseline does not follow the patient: a drug lengthens QT over hours, and that is what must show.

    `beat_now` gives the average beat, where there is a signal.
    """

    def __init__(self, config: Config, tracker: Tracker, beat_now: Callable[[], BaselineBeat | None]) -> None:
        self._step_s, self._tracker, self._beat_now = config.window.step_s, tracker, beat_now
        self._high, self._rise = _Limit("qtc_high", tracker), _Limit("qtc_rise", tracker)
        self._check = Debounced("qt_check", tracker)
        self._without_s, self._by_person, self._was_narrow = 0.0, False, False
        self._last_beat: BaselineBeat | None = None  # kept while an alarm is on, or about to be
        self._last_beat_s = self._last_qrs_ms = self._usual_up_ms = self._without_since_s = 0.0
        # What was last known of a long or risen QTc, since ectopy often hides the present one.
        self.long_qt: str | None = None
        self.baseline = QtcBaseline(config, beat_now)

    def reset(self, now_s: float, entered_ms: float | None = None) -> list[Alarm]:
        self.baseline.reset(entered_ms)
        self._usual_up_ms = self._rise.lost_ms = 0.0
        return self._rise.alarm.abandon(now_s, "baseline reset")

    def confirm(self) -> None:
        """A person has placed the T end, so the next move is theirs, and the earlier ones are settled."""
        self._high.lost_ms = self._rise.lost_ms = 0.0
        self._by_person = True

    def update(
        self, reading: WindowReading, limits: Limits, now_s: float, *, blind: bool
    ) -> tuple[list[Alarm], QtcStep | None]:
        """`blind` while there is no signal or a lethal rhythm, which has its own alarm and never ends another."""
        window, baseline = reading.window, self.baseline
        qtc_ms, had_baseline = None if blind else window.qtc_ms, baseline.is_known
        step = baseline.update(reading.breaks, None if blind else window)
        if qtc_ms is None or not baseline.is_settled:
            for each in (self._high.alarm, self._rise.alarm, self._check):
                each.hold(now_s)
            reason = WORDS["changing_qrs"] if qtc_ms else reading.no_qtc
            return [] if blind else self._go_without(reason, limits, now_s), None
        if step:
            self._follow_step(step, window, qtc_ms)
        if not had_baseline or (step and step.is_new):
            self._usual_up_ms = _doubt_ms(window)[1]
        self._without_s, self._last_qrs_ms = 0.0, window.qrs_ms or 0.0
        if not (self._high.alarm.stirring or self._rise.alarm.stirring):
            self._last_beat = None
        elif not self._last_beat or now_s >= self._last_beat_s + LAST_BEAT_S:
            self._last_beat, self._last_beat_s = self._beat_now(), now_s
        return self._tracker.end("qt_unavailable", now_s) + self._judge(window, qtc_ms, limits, now_s), step

    def _judge(self, window: Window, qtc_ms: float, limits: Limits, now_s: float) -> list[Alarm]:
        down_ms, up_ms = _doubt_ms(window)
        self._was_narrow = self._was_narrow if self._high.alarm.stirring else window.qtc_adjusted_ms is None
        judged_ms = window.qtc_adjusted_ms or qtc_ms
        high_ms = judged_ms - limits.qtc_high_ms
        if self._was_narrow and window.qtc_adjusted_ms:  # a QRS that edges over the line is no recovery
            high_ms += WIDE_QRS_MS - USUAL_QRS_MS
        baseline_ms = self.baseline.qtc_ms
        rise_ms = 0.0 if baseline_ms is None else qtc_ms - baseline_ms
        # A rise is tracked beat by beat, whichever wave is marked, so only doubt that is new counts.
        over_ms, new_up_ms = rise_ms - limits.qtc_rise_ms, max(up_ms - self._usual_up_ms, 0.0) * bool(baseline_ms)
        high, risen = (
            self._high.holds(high_ms - down_ms, high_ms + up_ms),
            self._rise.holds(over_ms - self.baseline.doubt_ms, over_ms + new_up_ms),
        )
        risen = risen and rise_ms + new_up_ms + self._rise.lost_ms > 0
        caveat = ", though the QT marks have moved since" if self.baseline.is_on_other_waves else ""
        timing = now_s, limits.qtc_delay_s, CLEAR_AFTER_S
        words = _words(window) if high or risen else None
        self.long_qt = f"{words}, {rise_ms:.0f} ms over the baseline" if risen else words
        over = (
            Grounds(f"{words}, limit {limits.qtc_high_ms:g} ms", judged_ms, limits.qtc_high_ms, "ms") if high else None
        )
        rise = Grounds(f"{self.long_qt}{caveat}", rise_ms, limits.qtc_rise_ms, "ms") if risen else None
        alarms = self._high.alarm.update(over, *timing, high_ms) + self._rise.alarm.update(rise, *timing, rise_ms)
        look = self._high.needs_a_look(high_ms, high_ms + up_ms) or self._rise.needs_a_look(
            over_ms, over_ms + new_up_ms
        )
        lost_ms, sounds = self._high.lost_ms + self._rise.lost_ms, self._high.alarm.active or self._rise.alarm.active
        look = look and bool(window.qt_unsure or lost_ms or not sounds)  # the other is then just waiting out its delay
        detail = f"{_words(window)}; {_doubt(window, lost_ms, self.baseline.doubt_ms)}" if look else None
        detail = detail and f"{detail}. Check the T end, and set it"
        may_hide = self.baseline.unseen_ms and over_ms + self.baseline.unseen_ms > 0
        if may_hide and not (risen or (detail and (window.qt_unsure or lost_ms))):
            detail = f"{_words(window)}; {UNSEEN}"
        return alarms + self._check.update(detail and Grounds(detail, judged_ms, None, "ms"), *timing)

    def _follow_step(self, step: QtcStep, window: Window, qtc_ms: float) -> None:
        """What a lead or the marks take off a QTc that alarms is not the heart's. Another kind of beat's QT is."""
        by_marks_ms, correction = step.read_ms if step.is_move else step.offset_ms, qtc_ms / (window.qt_ms or qtc_ms)
        now, last = self._beat_now(), self._last_beat
        if step.is_move and now and last and (again := last.marked_like(now, step.read_ms / correction)):
            by_marks_ms = correction * (again.qt_ms - last.qt_ms)  # the rest is the same wave, come sooner
        same_kind = step.is_move or abs((window.qrs_ms or 0.0) - self._last_qrs_ms) < OTHER_KIND_MS
        if same_kind and not self._by_person:
            self._high.lose(-by_marks_ms)
            self._rise.lose(step.offset_ms - by_marks_ms)
        self._by_person, self._last_beat = False, None

    def _go_without(self, reason: str | None, limits: Limits, now_s: float) -> list[Alarm]:
        self._without_since_s = self._without_since_s if self._without_s else now_s
        self._without_s += self._step_s
        if self._without_s < limits.qt_unavailable_s:
            return []
        self.long_qt = None
        limit_s = limits.qt_unavailable_s
        grounds = Grounds(f"no QTc for {limit_s:g} s: {reason}", limit_s, limit_s, "s", self._without_since_s)
        alarms = self._tracker.start("qt_unavailable", grounds, now_s)
        for each in (self._high.alarm, self._rise.alarm, self._check):
            alarms += each.abandon(now_s, f"cannot be judged ({reason})")
        return alarms


def _words(window: Window) -> str:
    text = f"QTc {window.qtc_ms:.0f} ms"
    if window.qtc_adjusted_ms is None:
        return text
    return f"{text} (wide QRS, {window.qrs_ms:.0f} ms; adjusted QTc {window.qtc_adjusted_ms:.0f} ms)"


def _doubt_ms(window: Window) -> tuple[float, float]:
    """How much lower and higher an unsure QTc may be."""
    if not (window.qt_unsure and window.qtc_ms and window.qtc_lower_ms and window.qtc_upper_ms):
        return 0.0, 0.0
    return max(window.qtc_ms - window.qtc_lower_ms, 0.0), max(window.qtc_upper_ms - window.qtc_ms, 0.0)


def _doubt(window: Window, lost_ms: float, doubt_ms: float) -> str:
    if window.qt_unsure:
        bounds = f"{window.qtc_lower_ms:.0f} to {window.qtc_upper_ms:.0f} ms"
        return f"the T end is unclear, so it may be {bounds}; {lead_advice(window)}"
    if lost_ms:
        return "it is lower only because the lead changed or the marks moved"
    return (
        "it may have risen, but the marks have moved since the baseline"
        if doubt_ms
        else "the T end is unclear at times"
    )
