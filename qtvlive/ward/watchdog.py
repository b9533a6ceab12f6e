"""The `fault` alarm of a bed that hangs or has crashed, and so cannot raise one in the usual way."""

import secrets
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from qtvlive.alarms.annunciator import Annunciation, gravity
from qtvlive.alarms.tracker import Tracker
from qtvlive.events import Alarm
from qtvlive.outputs.base import Announced, Message, Reported, Stamp
from qtvlive.ward.view import View

STALLED_S = 3.0
STALLED = "the analysis is not responding"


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
