"""Makes an alarm of an engine that fails and of a bed that hangs, so that neither is the quiet end of the bed."""

import math
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from qtvlive.alarms.annunciator import Annunciation, gravity
from qtvlive.alarms.tracker import Tracker
from qtvlive.config import Config
from qtvlive.engine.indices.meter import without_qt
from qtvlive.errors import InputError
from qtvlive.events import Alarm, Event, Window
from qtvlive.outputs.base import Announced, Message, Reported, Stamp
from qtvlive.sources.feed import feed, new_monitor
from qtvlive.stream import Action, Item, SourceInfo
from qtvlive.ward.faults import describe_fault
from qtvlive.ward.view import Values, View

T = TypeVar("T")

STEADY_S = 60.0  # a part that has failed must run this long before its fault ends
PICTURES_S = 2.0  # they cost more than all other values, and change little with a beat or two
STALLED_S = 3.0
STALLED = "the analysis is not responding"


class GuardedMonitor:
    """Once `failure` is set it does nothing more, and is to be replaced."""

    def __init__(self, info: SourceInfo, config: Config) -> None:
        self._monitor, self._waves = new_monitor(info, config), info.waves
        self._window: Window | None = None
        self._pictured: Values | None = None
        self.failure: str | None = None

    def feed(self, item: Item, refused: Callable[[str], object] | None = None) -> list[Event]:
        """Without `refused`, an action that does not suit the moment raises InputError."""
        events = self._guarded(lambda: feed(self._monitor, item, self._waves, refused), may_refuse=not refused) or []
        if isinstance(item, Action):
            self._pictured = None
            if item.name == "withhold" and item.arguments.get("reason"):
                self._window = None  # it has the values that have just been found wrong
        for event in events:
            if isinstance(event, Window):
                self._window = event
        return events

    def finish(self) -> list[Event]:
        return self._guarded(self._monitor.finish) or []

    def values(self, *, pictures: bool) -> Values | None:
        return self._guarded(lambda: self._values(pictures))

    def baseline_state(self) -> Mapping[str, Any] | None:
        return self._guarded(self._monitor.baseline_state)

    def _values(self, pictures: bool) -> Values:
        status, window = self._monitor.status(), self._window
        if window and status.time_s - window.time_s > 2 * self._monitor.config.window.step_s:  # from before a gap
            window = None
        if window and status.why_no_qt:
            window = without_qt(window, status.why_no_qt)
        if not pictures:
            return Values(status, window)
        monitor, last = self._monitor, self._pictured
        if last and last.window is window and status.time_s < last.status.time_s + PICTURES_S:
            return replace(last, status=status)
        made = monitor.average_beat(), monitor.quadrant_points(), monitor.baseline_beat()
        self._pictured = Values(status, window, *made, has_pictures=True)
        return self._pictured

    def _guarded(self, work: Callable[[], T], *, may_refuse: bool = False) -> T | None:
        if self.failure is None:
            try:
                return work()
            except Exception as error:
                if may_refuse and isinstance(error, InputError):
                    raise
                self.failure = f"the analysis failed: {describe_fault(error)}"
        return None


class Restarts:
    """When a failed engine is replaced: after a wait that doubles while it keeps failing."""

    def __init__(self) -> None:
        self.due_at: float | None = None
        self._started_at = -math.inf
        self._wait_s = 0.0

    def failed(self, now: float) -> None:
        self.due_at = now + self._wait_s
        self._wait_s = min(STEADY_S, 2 * self._wait_s or 1.0)

    def started(self, now: float) -> None:
        self._started_at, self.due_at = now, None

    def has_just_recovered(self, now: float) -> bool:
        if not self._wait_s or now - self._started_at < STEADY_S:
            return False
        self._wait_s = 0.0
        return True


class Watchdog:
    """Whoever reads a bed's view, from any thread, reads it through this. `ids` are the bed's."""

    def __init__(self, newest_view: Callable[[], View], ids: Iterator[int]) -> None:
        self._newest_view, self._tracker, self._lock = newest_view, Tracker(ids=ids), threading.Lock()
        self._untold: list[Message] = []
        self._run = secrets.token_hex(5)

    def view(self, now: float) -> View:
        with self._lock:
            view = self._newest_view()
            if view.ended or now - view.made_at < STALLED_S:
                self._keep(view, self._tracker.end("fault", view.time_s))
            else:
                self._keep(view, self._tracker.start("fault", STALLED, view.time_s))
            if (alarm := self._tracker.current("fault")) is None:
                return view
        alarms = sorted((*view.alarms, Annunciation(alarm, "active")), key=gravity, reverse=True)
        return replace(view, values=None, stale=STALLED, alarms=tuple(alarms))

    def crashed(self, why: str) -> None:
        with self._lock:
            view = self._newest_view()
            self._keep(view, self._tracker.start("fault", why, view.time_s, "crash"))

    def news(self) -> list[Message]:
        """What the outputs have not been told yet."""
        with self._lock:
            news, self._untold = self._untold, []
        return news

    def _keep(self, view: View, alarms: list[Alarm]) -> None:
        for alarm in alarms:
            episode = f"{self._run}-{alarm.id}"
            stamp = Stamp(view.history.end_sample, time.time(), time.monotonic())
            state = Annunciation(alarm, "inactive" if alarm.phase == "cleared" else "active", episode=episode)
            self._untold += [Reported(stamp, alarm), Announced(stamp, state)]
