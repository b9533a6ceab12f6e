"""Decides which HL7 messages go out, and when."""

import math
import socket
from contextlib import suppress
from dataclasses import dataclass, replace

from qtvlive.alarms.annunciator import Annunciation
from qtvlive.engine.indices.meter import CURRENT, why_not_sinus
from qtvlive.errors import InputError
from qtvlive.outputs.base import Admission, Announced, Given, Message, Output, Report, Stamp, Tick
from qtvlive.outputs.hl7.messages import METRICS, Composer, Phase, Reading
from qtvlive.outputs.hl7.mllp import Connection, tls_context
from qtvlive.outputs.hl7.sender import Outgoing, Sender
from qtvlive.outputs.settings import Hl7Settings
from qtvlive.outputs.signs import qtc_remark
from qtvlive.stream import Action

REPEAT_S = 30.0  # so that a receiver which restarted, or missed a message, learns of what still lasts
_TICK_SLACK_S = 0.6  # values go with a tick, and must not be later than the setting says


@dataclass
class _Told:
    """What the receiver was last told of an alarm."""

    now: Annunciation
    first_id: str
    at: float


class Hl7Output(Output):
    name = "HL7"
    wants = (Announced, Given, Tick)
    wants_samples = False

    def __init__(self, settings: Hl7Settings) -> None:
        self._settings = settings
        self._tls = tls_context(settings)

    def open(self, admission: Admission, report: Report) -> None:
        self._composer = Composer(self._settings, admission, socket.gethostname())
        self._stale_s = admission.config.warnings.stale_s
        self._tick: Tick | None = None  # the newest
        self._alarms: dict[tuple[int, float], _Told] = {}
        self._values_due = self.idle_until = -math.inf
        self._stamp = admission.stamp
        self._sender = Sender(self._settings, Connection(self._settings, self._tls), report)

    def handle(self, message: Message) -> None:
        self._stamp = message.stamp
        if isinstance(message, Announced) and message.again and message.annunciation.state == "latched":
            self._send_alarm(message.annunciation, "continue", message.stamp)  # a start would read as a new episode
        elif isinstance(message, Announced):
            self._announce(message.annunciation, message.stamp)
        elif isinstance(message, Tick):
            self._tick = message
            self._send_what_is_due(message.stamp)
            self.idle_until = min([self._values_due, *(told.at + REPEAT_S for told in self._alarms.values())])
        elif isinstance(message, Given) and isinstance(message.item, Action) and message.item.name == "set_limits":
            with suppress(InputError):  # the monitor refuses them too, and says so
                self._composer.limits = self._composer.limits.changed(message.item.arguments)

    def close(self) -> None:
        """Alarms that last are not ended, which would read as a recovery."""
        try:
            self._sender.send(Outgoing(*self._composer.values(_absent("monitoring stopped"), self._stamp.utc)))
        finally:
            self._sender.close()

    def _send_what_is_due(self, stamp: Stamp) -> None:
        if stamp.monotonic >= self._values_due:
            self._values_due = stamp.monotonic + self._settings.values_every_s - _TICK_SLACK_S
            self._sender.send(Outgoing(*self._composer.values(_readings(self._tick, self._stale_s), stamp.utc)))
        if self._sender.has_alarms_waiting:
            return  # or a long outage would fill the queue with repeats
        for told in list(self._alarms.values()):
            if stamp.monotonic - told.at >= REPEAT_S:
                self._send_alarm(told.now, "continue", stamp)

    def _announce(self, now: Annunciation, stamp: Stamp) -> None:
        told = self._alarms.get(_key(now))
        if told is None:
            # An alarm that came and went within one block is announced only as over; the receiver needs its start.
            self._send_alarm(now if now.state == "active" else Annunciation(now.alarm, "active"), "start", stamp)
            told = self._alarms[_key(now)]
        if now.state == "inactive":
            self._send_alarm(now, "reset" if told.now.state == "latched" else "end", stamp)
            del self._alarms[_key(now)]
            return
        has_deepened = now.escalations > told.now.escalations and now.alarm.priority == told.now.alarm.priority
        if now.alarm.priority != told.now.alarm.priority:  # IHE's `escalate` may change nothing else
            self._send_alarm(replace(told.now, alarm=now.alarm), "escalate", stamp)
        before = told.now.state, told.now.acknowledged, told.now.silenced
        if has_deepened or (now.state, now.acknowledged, now.silenced) != before:
            self._send_alarm(now, "update", stamp)

    def _send_alarm(self, now: Annunciation, phase: Phase, stamp: Stamp) -> None:
        told = self._alarms.get(_key(now))
        first_id = told.first_id if told else None
        control_id, text = self._composer.alarm(now, phase, first_id, _readings(self._tick, self._stale_s), stamp.utc)
        self._alarms[_key(now)] = _Told(now, first_id or control_id, stamp.monotonic)
        self._sender.send(Outgoing(control_id, text, now))


def _key(now: Annunciation) -> tuple[int, float]:
    """Ids start again when a monitor is replaced."""
    return now.alarm.id, now.alarm.raised_s


def _absent(reason: str | None) -> dict[str, Reading]:
    return dict.fromkeys(METRICS, Reading(None, reason))


def _readings(tick: Tick | None, stale_s: float) -> dict[str, Reading]:
    if tick is None:
        return _absent("starting")
    status, window = tick.status, tick.window
    if status is None:
        return _absent(tick.stale)
    if status.hr_bpm is None:
        return _absent(status.hr_reason)
    if tick.interruption:
        return _absent(tick.interruption) | {"hr_bpm": Reading(status.hr_bpm)}
    if window is None:
        readings = _absent("learning")
    else:
        readings = {name: _reading(getattr(window, name), window.reason) for name in METRICS}
        if window.age_s is not None and window.age_s > stale_s:
            readings = _absent(f"no usable beat for {window.age_s:.0f} s") | {"pvc_per_min": readings["pvc_per_min"]}
        elif remark := qtc_remark(window):
            readings["qtc_ms"] = Reading(window.qtc_ms, remark)
    if why := why_not_sinus(status.rhythm, window):
        readings |= {name: reading for name, reading in _absent(why).items() if name not in CURRENT}
    return readings | {"hr_bpm": Reading(status.hr_bpm)}


def _reading(value: float | None, reason: str | None) -> Reading:
    return Reading(value, reason if value is None else None)
