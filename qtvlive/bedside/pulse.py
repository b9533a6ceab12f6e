"""The `fault` alarm of a bed that hangs or has crashed, and so cannot raise one in the usual way."""

import time
from itertools import count

from qtvlive.alarms.annunciator import FIRST_ID, Annunciation
from qtvlive.bedside.view import STALLED, STALLED_S, View
from qtvlive.events import Alarm
from qtvlive.outputs.base import Announced, Message, Reported, Stamp


class Pulse:
    """Its methods return what the outputs are to be told."""

    def __init__(self) -> None:
        self._ids = count(2 * FIRST_ID - 1)  # clear of the annunciator's
        self._alarm: Alarm | None = None

    def check(self, view: View, now: float) -> list[Message]:
        is_stalled = now - view.made_at >= STALLED_S
        if is_stalled and self._alarm is None:
            self._alarm = self._raise(view, STALLED)
            return _messages(view, self._alarm)
        if self._alarm and not is_stalled:
            time_s = max(view.time_s, self._alarm.time_s)
            cleared, self._alarm = self._alarm._replace(phase="cleared", cleared_s=time_s, time_s=time_s), None
            return _messages(view, cleared)
        return []

    def stop(self, view: View, why: str) -> list[Message]:
        return _messages(view, self._raise(view, why))

    def _raise(self, view: View, why: str) -> Alarm:
        return Alarm(next(self._ids), "fault", "high", view.time_s, None, why, "raised", view.time_s)


def _messages(view: View, alarm: Alarm) -> list[Message]:
    stamp = Stamp(view.chart.end_sample, time.time(), time.monotonic())
    state = Annunciation(alarm, "inactive" if alarm.phase == "cleared" else "active")
    return [Reported(stamp, alarm), Announced(stamp, state)]
