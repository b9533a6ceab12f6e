"""The patient's baseline QTc, which outlives the leads ("The baseline QTc" in docs/methods.md).

The baseline is one number, which only a person changes. Each lead placing and kind of beat, a *view*, reads longer or
shorter than the first by its own offset. So a step between views is no rise, and no rise is lost at one.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from qtvlive.alarms.baseline_beat import BaselineBeat
from qtvlive.config import Config
from qtvlive.engine.indices.meter import Breaks
from qtvlive.engine.timing import SAMPLE_MS
from qtvlive.events import Window

YOUNG_S, SETTLE_S = 30.0, 40.0  # until a new average beat's marks hold, and until its QTc is a mean worth carrying
BRIEF_S, LONG_S = 90.0, 600.0  # without a QTc: no drug acts within the first, and after the second anything may have
SCATTER_MS = 25.0  # between two markings of one beat
ANY_RISE_MS = 1000.0
SAME_GAIN = 1.4
LEARNING_LOOK_S, LOOK_S = 60.0, 300.0  # between looks at the average beat
MOST_VIEWS, MOST_STORED_MS = 4, 5000.0
LATER_WAVE_MS = 40.0
SHORTEST_QTC_MS = 350.0  # a shorter one is far rarer than a mark on the wrong wave


def _checked_ms(stored: Any, least_ms: float = -MOST_STORED_MS) -> float:
    if not least_ms < float(stored) < MOST_STORED_MS:
        raise ValueError("it is no QTc")
    return float(stored)


@dataclass(eq=False)
class Placing:
    """Offsets are from the baseline as it was learned."""

    beat: BaselineBeat | None  # it keeps its marks, so that errors of marking it again cannot add up
    marked_ms: float = 0.0  # the offset that goes with those marks
    found_ms: float = 0.0  # that which it last had by being marked again
    offset_ms: float = 0.0  # as last used
    unseen_ms: float = 0.0  # how much of a rise may have been taken for the step to this view
    doubt_ms: float = 0.0  # and how much of the rise may be no more than the marks'
    is_first: bool = False  # the baseline was learned in it
    is_tracked: bool = False  # beat by beat from the first, with no step carried over

    @property
    def proven_ms(self) -> float:
        """The offset up to which the beat's own marks vouch for a step."""
        return min(self.marked_ms, self.found_ms)

    @property
    def lowered_ms(self) -> float:
        """By steps down that may have been the heart's."""
        return max(self.proven_ms - self.offset_ms, 0.0)

    def begin(self, beat: BaselineBeat | None, offset_ms: float) -> Self:
        self.beat, self.marked_ms, self.found_ms, self.offset_ms = beat, offset_ms, offset_ms, offset_ms
        return self

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        offsets: dict[str, Any] = {name: _checked_ms(value) for name, value in state.items() if name.endswith("_ms")}
        beat = state["beat"] and BaselineBeat.from_state(state["beat"])
        return cls(beat, is_first=bool(state["is_first"]), is_tracked=bool(state["is_tracked"]), **offsets)


class QtcStep(NamedTuple):
    """Of the QTc that is read, at a break."""

    read_ms: float
    offset_ms: float  # the part that the baseline has followed
    is_move: bool  # of the marks alone
    is_other_view: bool = False
    is_new: bool = False  # and one that was not known


class QtcBaseline:
    """`beat_now` gives the average beat, where there is a signal."""

    def __init__(self, config: Config, beat_now: Callable[[], BaselineBeat | None]) -> None:
        self._step_s, self._baseline_s = config.window.step_s, config.warnings.baseline_s
        self._beat_now, self._seen = beat_now, Breaks()
        self._last_ms, self._last_s, self._moved = 0.0, -math.inf, False
        self.reset()

    def reset(self, entered_ms: float | None = None) -> None:
        self._base_ms, self._entered, self._total_ms, self._count = entered_ms, entered_ms is not None, 0.0, 0
        self._view = Placing(None, is_tracked=self._entered)
        self._views = [self._view]
        self._beat: BaselineBeat | None = None  # the view's, at the size that it has now
        self._marked: BaselineBeat | None = None  # and marked as the beats now are
        self._unsettled_s: float | None = None  # since the view was lost
        self._look_s, self._on_trial, self._is_young = 0.0, False, False
        self._unsure_ms = 0.0  # how much lower the last QTc may have been
        self.is_on_other_waves = False  # than those that are marked now

    @property
    def is_known(self) -> bool:
        return self._base_ms is not None

    @property
    def is_settled(self) -> bool:
        return self._unsettled_s is None

    @property
    def qtc_ms(self) -> float | None:
        """As it would be read now. None while that is not known."""
        return None if self._unsettled_s else self._in_view_ms

    @property
    def unseen_ms(self) -> float:
        return self._view.unseen_ms

    @property
    def doubt_ms(self) -> float:
        """How much less than it reads the rise may be."""
        view = self._view
        return view.doubt_ms + view.lowered_ms + self._unsure_ms * (not (view.is_tracked or self._entered))

    @property
    def beat(self) -> BaselineBeat | None:
        """The one that the baseline was learned from, while that can be compared with the present one."""
        return self._marked if self._view.is_first and not self._unsettled_s else None

    def update(self, breaks: Breaks, window: Window | None) -> QtcStep | None:
        """Call it for every window, with None if that has no QTc. Returns the step, once it is known."""
        if breaks.relearned_s > self._seen.relearned_s:
            self._unsettled_s, self._is_young = 0.0, True
        elif breaks.turned_s > self._seen.turned_s:  # kinds that take turns quickly must still settle
            self._unsettled_s = self._unsettled_s or 0.0
        self._moved |= breaks.moved_s > self._seen.moved_s
        self._seen = Breaks(*map(max, breaks, self._seen)) if self._moved else self._seen
        if not (window and (qtc_ms := window.qtc_ms)):
            return None
        step, before, before_ms = None, self._view, self._view.offset_ms
        read_ms, is_move = qtc_ms - (self._last_ms or qtc_ms), self.is_settled
        if self._unsettled_s is not None:
            self._unsettled_s += self._step_s
            if (known := self._find_view(read_ms, window.time_s - self._last_s - self._unsettled_s)) is None:
                return None
            step = QtcStep(read_ms, self._view.offset_ms - before_ms, is_move, self._view is not before, not known)
        elif self._moved:
            self._follow_move(read_ms, qtc_ms, window.qt_ms or qtc_ms)
            step = QtcStep(read_ms, self._view.offset_ms - before_ms, is_move)
        self._last_ms, self._last_s, self._moved, self._unsettled_s = qtc_ms, window.time_s, False, None
        self._unsure_ms = qtc_ms - (window.qtc_lower_ms or qtc_ms) if window.qt_unsure else 0.0
        self._learn(qtc_ms)
        return step

    def state(self) -> dict[str, Any]:
        views = [self._view, *(view for view in self._views if view is not self._view)]
        return {
            "qtc_ms": self._in_view_ms,
            "last_qtc_ms": round(self._last_ms, 1),
            "entered": self._entered,
            "views": [vars(view) | {"beat": view.beat and view.beat.state} for view in views],
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Raises LookupError, TypeError or ValueError if it is not understood."""
        qtc_ms, views = _checked_ms(state["qtc_ms"], 0.0), list(map(Placing.from_state, state["views"]))
        last_ms = _checked_ms(state.get("last_qtc_ms") or qtc_ms, 0.0)
        self.reset(qtc_ms - views[0].offset_ms)
        self._views, self._view, self._last_ms = views, views[0], last_ms
        self._entered, self._on_trial = bool(state["entered"]), bool(state.get("on_trial"))
        self._beat = self._marked = self._view.beat
        if any(view.beat for view in views):
            self._unsettled_s, self._last_s = 0.0, -math.inf

    @property
    def _in_view_ms(self) -> float | None:
        return None if self._base_ms is None else self._base_ms + self._view.offset_ms

    def _follow_move(self, read_ms: float, qtc_ms: float, qt_ms: float) -> None:
        """The baseline must be measured to the same wave as the present QT.

        If it lacks that wave, a step up counts as a rise. A step down must not leave room for one to hide in.
        """
        now, view = self._beat_now(), self._view
        if self._base_ms is None:
            view.offset_ms, self._look_s = view.offset_ms + read_ms, 0.0
        elif now and self._beat and self._mark(view, self._beat, now, read_ms * qt_ms / qtc_ms, read_ms):
            self.is_on_other_waves = False
        else:
            self.is_on_other_waves, before_ms = True, view.offset_ms
            if now and not self._entered:
                low_ms, high_ms = min(view.proven_ms, qtc_ms - self._base_ms, before_ms), max(view.proven_ms, before_ms)
                view.offset_ms = min(max(before_ms + read_ms, low_ms), high_ms)
            unfollowed_ms = read_ms - (view.offset_ms - before_ms)
            view.doubt_ms = 0.0 if view.is_tracked else max(view.doubt_ms + unfollowed_ms, 0.0)

    def _find_view(self, read_ms: float, without_s: float) -> bool | None:
        """True if it is a known one, False if it is new, and None if it is too soon to tell."""
        now, same_lead, waited_s = self._beat_now(), None, self._unsettled_s or 0.0
        self._is_young &= waited_s < YOUNG_S
        if self._is_young:
            return None
        known = [(view, view.beat, view.beat.gains_to(now)) for view in self._views if view.beat and now]
        for view, beat, gains in sorted(known, key=lambda each: (-len(each[2]), not each[0].is_first)):
            beat = beat.scaled(gains)
            if now and gains and self._mark(view, beat, now, now.t_end_ms - beat.t_end_ms, read_ms):
                self.is_on_other_waves = False
                return True
            if not same_lead and any(abs(math.log(abs(gain))) < math.log(SAME_GAIN) for gain in gains.values()):
                same_lead = view, beat
        if waited_s < SETTLE_S:
            return None
        agrees = same_lead and abs(same_lead[0].offset_ms - self._view.offset_ms - read_ms) < 2 * SCATTER_MS
        if same_lead and (agrees or without_s > BRIEF_S):
            self._view, self._beat = same_lead
            self._marked, self.is_on_other_waves = self._beat, not self._entered
            return True
        may_be_rise = without_s > BRIEF_S or same_lead is not None
        unseen_ms = ANY_RISE_MS if without_s >= LONG_S else max(read_ms, 0.0) * may_be_rise
        last = self._view
        doubt_ms = last.doubt_ms + last.lowered_ms + self._unsure_ms
        self._view = Placing(
            None, unseen_ms=min(last.unseen_ms + unseen_ms * self.is_known, ANY_RISE_MS), doubt_ms=doubt_ms
        )
        self._view.begin(now, last.offset_ms + read_ms)
        self._beat, self._marked, self.is_on_other_waves = now, now, False
        self._keep(self._view)
        return False

    def _mark(self, view: Placing, beat: BaselineBeat, now: BaselineBeat, step_ms: float, read_ms: float) -> bool:
        """Take up a view, if its beat has the waves that are marked now."""
        if self._entered and self.is_settled:  # a person's number was not read from our marks
            return False
        if not (again := beat.marked_like(now, step_ms)):
            return False
        usual_ms = (self._in_view_ms or self._last_ms) - self._view.offset_ms + view.marked_ms
        offset_ms = view.offset_ms if self._entered else view.marked_ms + usual_ms * (again.qt_ms / beat.qt_ms - 1)
        too_short = usual_ms + offset_ms - view.marked_ms < min(SHORTEST_QTC_MS, usual_ms - SCATTER_MS)
        if abs(offset_ms - view.offset_ms) > SCATTER_MS and (too_short or self._outruns(offset_ms, read_ms)):
            return False  # a like wave has been found in the wrong place
        if abs(offset_ms - view.offset_ms) > 2 * SAMPLE_MS:
            view.offset_ms = view.found_ms = offset_ms
        self._view, self._beat, self._marked = view, beat, again
        return True

    def _outruns(self, offset_ms: float, read_ms: float) -> bool:
        """Whether the baseline would move further than the QTc that is read has."""
        return not min(read_ms, 0.0) - SCATTER_MS < offset_ms - self._view.offset_ms < max(read_ms, 0.0) + SCATTER_MS

    def _keep(self, view: Placing) -> None:
        self._views.append(view)
        if len(self._views) > MOST_VIEWS:
            self._views.remove(next(each for each in self._views if not (each.is_first or each is self._view)))

    def _learn(self, qtc_ms: float) -> None:
        view, self._look_s = self._view, self._look_s - self._step_s
        if self._on_trial and qtc_ms < (self._base_ms or 0.0) - LATER_WAVE_MS:
            self.reset()  # it was read on a later wave, and would hide any rise
            return
        self._on_trial, learning = False, self._base_ms is None
        if learning:
            self._total_ms, self._count = self._total_ms + qtc_ms - view.offset_ms, self._count + 1
            if self._count * self._step_s >= self._baseline_s:
                self._base_ms, self._look_s = self._total_ms / self._count, 0.0
                view.is_first = view.is_tracked = True
        if self._look_s > 0 or not (now := self._beat_now()):
            return
        self._look_s = LEARNING_LOOK_S if self._base_ms is None else LOOK_S
        if learning or view.beat is None:
            self._beat = self._marked = view.begin(now, view.offset_ms).beat
        elif not any(each.beat and each.beat.gains_to(now) for each in self._views):  # the QRS has drifted
            self._keep(replace(view, is_first=False).begin(now, view.offset_ms))
