"""QTc against its limit and the patient's baseline, and the alarms for a QT that is in doubt or cannot be measured.

Only the heart or a person ends a QTc alarm. A drug that fuses the T and U waves makes the delineator doubt, or move
its mark, so neither of those may.
"""

from collections.abc import Callable

from qtvlive.alarms.baseline_beat import BaselineBeat
from qtvlive.alarms.tracker import Debounced, Tracker
from qtvlive.config import Config, Limits
from qtvlive.engine.indices.current import USUAL_QRS_MS
from qtvlive.engine.indices.meter import Reading
from qtvlive.events import WIDE_QRS_MS, Alarm, Window

HYSTERESIS_MS, CLEAR_AFTER_S = 10.0, 60.0
OTHER_WAVE_MS = 40.0
LAST_BEAT_S = 60.0  # the average beat takes about that long to change


class _Limit:
    """One QTc alarm. Values are counted from its limit."""

    def __init__(self, kind: str, tracker: Tracker) -> None:
        self.alarm = Debounced(kind, tracker)
        self.lost_ms = 0.0  # by moves of the marks that nobody has confirmed

    def lose(self, step_ms: float) -> None:
        if self.alarm.stirring or self.lost_ms:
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
        self._step_s, self._baseline_s = config.window.step_s, config.warnings.baseline_s
        self._tracker, self._beat_now = tracker, beat_now
        self._high, self._rise = _Limit("qtc_high", tracker), _Limit("qtc_rise", tracker)
        self._check = Debounced("qt_check", tracker)
        self._total_ms, self._count, self._without_s = 0.0, 0, 0.0
        self._last_ms, self._moved_s, self._by_person = 0.0, 0.0, False
        self._last_beat: BaselineBeat | None = None  # kept while an alarm is on, or about to be
        self._last_beat_s = 0.0
        self._was_narrow = self._moved_since_baseline = self._restored = self._by_old_rules = False
        self._usual_up_ms = 0.0
        # What was last known of a long or risen QTc, since ectopy often hides the present one.
        self.long_qt: str | None = None
        self.baseline_ms: float | None = None
        self.baseline_beat: BaselineBeat | None = None

    def reset(
        self,
        now_s: float,
        baseline_ms: float | None = None,
        beat: BaselineBeat | None = None,
        *,
        by_old_rules: bool = False,
    ) -> list[Alarm]:
        """`by_old_rules` for a baseline of the first release, which had no delineator."""
        self._restored, self._by_old_rules = bool(beat or by_old_rules), by_old_rules
        self._moved_since_baseline, self._usual_up_ms = False, 0.0
        self.baseline_ms, self.baseline_beat, self._total_ms, self._count = baseline_ms, beat, 0.0, 0
        return self._rise.alarm.abandon(now_s, "baseline reset")

    def confirm(self) -> None:
        """A person has placed the T end, so the next move is theirs, and the earlier ones are settled."""
        self._high.lost_ms = self._rise.lost_ms = 0.0
        self._by_person = True

    def update(self, reading: Reading, limits: Limits, now_s: float, *, blind: bool) -> list[Alarm]:
        """`blind` while there is no signal or a lethal rhythm, which has its own alarm and never ends another."""
        window, qtc_ms = reading.window, reading.window.qtc_ms
        if qtc_ms is None or blind:
            for each in (self._high.alarm, self._rise.alarm, self._check):
                each.hold(now_s)
            return [] if blind else self._go_without(reading.no_qtc, limits, now_s)
        if self._restored:
            self._take_over(qtc_ms)
            self._last_ms, self._moved_s = qtc_ms, reading.moved_s
        if reading.moved_s > self._moved_s:
            self._follow_move(qtc_ms - self._last_ms, qtc_ms / (window.qt_ms or qtc_ms))
            self._moved_s, self._by_person, self._last_beat = reading.moved_s, False, None
        self._without_s, self._last_ms = 0.0, qtc_ms
        if not (self._high.alarm.stirring or self._rise.alarm.stirring):
            self._last_beat = None
        elif not self._last_beat or now_s >= self._last_beat_s + LAST_BEAT_S:
            self._last_beat, self._last_beat_s = self._beat_now(), now_s
        self._learn(window, qtc_ms)
        return self._tracker.end("qt_unavailable", now_s) + self._judge(window, qtc_ms, limits, now_s)

    def _judge(self, window: Window, qtc_ms: float, limits: Limits, now_s: float) -> list[Alarm]:
        down_ms, up_ms = _doubt_ms(window)
        self._was_narrow = self._was_narrow if self._high.alarm.stirring else window.qtc_adjusted_ms is None
        high_ms = (window.qtc_adjusted_ms or qtc_ms) - limits.qtc_high_ms
        if self._was_narrow and window.qtc_adjusted_ms:  # a QRS that edges over the line is no recovery
            high_ms += WIDE_QRS_MS - USUAL_QRS_MS
        rise_ms = 0.0 if self.baseline_ms is None else qtc_ms - self.baseline_ms
        # A rise is tracked beat by beat, whichever wave is marked, so only doubt that is new counts.
        over_ms, new_up_ms = rise_ms - limits.qtc_rise_ms, max(up_ms - self._usual_up_ms, 0.0) * bool(self.baseline_ms)
        high, risen = (
            self._high.holds(high_ms - down_ms, high_ms + up_ms),
            self._rise.holds(over_ms, over_ms + new_up_ms),
        )
        risen = risen and rise_ms + new_up_ms + self._rise.lost_ms > 0
        caveat = ", though the QT marks have moved since" if self._moved_since_baseline else ""
        timing = now_s, limits.qtc_delay_s, CLEAR_AFTER_S
        words = _words(window) if high or risen else None
        self.long_qt = f"{words}, {rise_ms:.0f} ms over the baseline" if risen else words
        alarms = self._high.alarm.update(
            f"{words}, limit {limits.qtc_high_ms:g} ms" if high else None, *timing, high_ms
        )
        alarms += self._rise.alarm.update(f"{self.long_qt}{caveat}" if risen else None, *timing, rise_ms)
        look = self._high.needs_a_look(high_ms, high_ms + up_ms) or self._rise.needs_a_look(
            over_ms, over_ms + new_up_ms
        )
        lost_ms, sounds = self._high.lost_ms + self._rise.lost_ms, self._high.alarm.active or self._rise.alarm.active
        look = look and bool(window.qt_unsure or lost_ms or not sounds)  # the other is then just waiting out its delay
        detail = f"{_words(window)}; {_doubt(window, lost_ms)}" if look else None
        return alarms + self._check.update(detail and f"{detail}. Check the T end, and set it", *timing)

    def _take_over(self, qtc_ms: float) -> None:
        """A baseline from before a restart, when the marks may have lain elsewhere."""
        self._restored, now = False, self._beat_now()
        if self.baseline_beat and now:
            self._mark_baseline(now, now.t_end_ms - self.baseline_beat.t_end_ms)
        elif self._by_old_rules and self.baseline_ms and qtc_ms < self.baseline_ms - OTHER_WAVE_MS:
            self.baseline_ms = None  # it was read on a later wave, and would hide any rise

    def _mark_baseline(self, now: BaselineBeat | None, step_ms: float) -> bool:
        before = self.baseline_beat
        if not (now and before and self.baseline_ms and (again := before.marked_like(now, step_ms))):
            return False
        self.baseline_ms, self.baseline_beat = self.baseline_ms * again.qt_ms / before.qt_ms, again
        return True

    def _follow_move(self, step_ms: float, correction: float) -> None:
        """The baseline must be measured to the same wave as the present QT. If it lacks that wave, it stays."""
        self._total_ms += self._count * step_ms
        now, usual_ms, by_marks_ms = self._beat_now(), self.baseline_ms or 0.0, step_ms
        self._moved_since_baseline = not self._mark_baseline(now, step_ms / correction) and bool(self.baseline_ms)
        if now and self._last_beat and (again := self._last_beat.marked_like(now, step_ms / correction)):
            by_marks_ms = correction * (again.qt_ms - self._last_beat.qt_ms)  # the rest is the same wave, come sooner
        if not self._by_person:
            self._high.lose(-by_marks_ms)
            self._rise.lose((self.baseline_ms or 0.0) - usual_ms - by_marks_ms)

    def _go_without(self, reason: str | None, limits: Limits, now_s: float) -> list[Alarm]:
        self._without_s += self._step_s
        if self._without_s < limits.qt_unavailable_s:
            return []
        self.long_qt = None
        alarms = self._tracker.start("qt_unavailable", f"no QTc for {limits.qt_unavailable_s:g} s: {reason}", now_s)
        for each in (self._high.alarm, self._rise.alarm, self._check):
            alarms += each.abandon(now_s, f"cannot be judged ({reason})")
        return alarms

    def _learn(self, window: Window, qtc_ms: float) -> None:
        if self.baseline_ms is None:
            self._total_ms, self._count = self._total_ms + qtc_ms, self._count + 1
            if self._count * self._step_s >= self._baseline_s:
                self.baseline_ms, self.baseline_beat = self._total_ms / self._count, self._beat_now()
                self._usual_up_ms = _doubt_ms(window)[1]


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


def _doubt(window: Window, lost_ms: float) -> str:
    if window.qt_unsure:
        return f"the T end is unclear, so it may be {window.qtc_lower_ms:.0f} to {window.qtc_upper_ms:.0f} ms"
    return "it is lower only because the marks moved to another wave" if lost_ms else "the T end is unclear at times"
