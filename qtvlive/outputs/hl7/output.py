"""Decides which HL7 messages go out, and when.

One rule holds for alarms: whatever happens, the receiver's picture of each comes to equal the monitor's. So this
output lasts as long as its bed, and each time it is opened it ends whatever it has told of that the bed no longer has.
"""

import math
import socket
import time
from collections.abc import Sequence
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from qtvlive.alarms.annunciator import Annunciation, can_latch
from qtvlive.alarms.kinds import KINDS
from qtvlive.alarms.tracker import cleared
from qtvlive.config import Limits
from qtvlive.engine.indices.meter import CURRENT, why_not_sinus
from qtvlive.errors import InputError
from qtvlive.events import LeadValues
from qtvlive.loops import workers
from qtvlive.outputs.base import Admission, Announced, Given, Identified, Message, Output, Report, Stamp, Tick
from qtvlive.outputs.hl7.messages import METRICS, Composer, Numeric, Phase, Subject
from qtvlive.outputs.hl7.mllp import tls_context
from qtvlive.outputs.hl7.outbox import Outbox, Outgoing, Told
from qtvlive.outputs.hl7.sender import Sender
from qtvlive.outputs.settings import Hl7Settings
from qtvlive.outputs.signs import qtc_remark
from qtvlive.reasons import WORDS
from qtvlive.stream import Action, Notice

REPEAT_S = 30.0  # so that a receiver which restarted, or missed a message, learns of what still lasts
_TICK_SLACK_S = 0.6  # values go with a tick, and must not be later than the setting says
_DISK_S = 0.5  # the longest wait for the outbox's file
_STOPPED = "its end was not seen, as the monitor stopped"


class Hl7Output(Output):
    """`path` is where its outbox is kept, if anywhere."""

    name = "HL7"
    wants = (Identified, Announced, Given, Tick)
    wants_samples = False
    in_standby = True

    def __init__(self, settings: Hl7Settings, path: Path | None = None) -> None:
        self.is_retired = False  # no later run will send for this bed
        self._outbox = Outbox(settings.queue, path)
        self._sender: Sender | None = None
        self._present: dict[str, float] = {}  # the episodes that the bed has, and when each was last sent
        self._subject = Subject(None, "live")
        self._tick: Tick | None = None  # the newest
        self._told_trouble = ""
        self.configure(settings)

    def configure(self, settings: Hl7Settings) -> None:
        """From its next opening on. A new address is taken for the same receiver's."""
        self._wanted = settings, tls_context(settings)

    def open(self, admission: Admission, report: Report) -> None:
        (settings, tls), last = self._wanted, self._sender
        self._settings, self._report, self._told_trouble = settings, report, ""
        self._composer = Composer(settings, admission.bed, admission.config.limits, socket.gethostname())
        self._subject, self._standby = Subject(admission.patient, admission.info.origin), admission.standby
        self._stale_s, self._stamp = admission.config.warnings.stale_s, admission.stamp
        self._outbox.size = settings.queue
        self._tick, self._present = None, {}
        self._values_due = self.idle_until = -math.inf
        if last is None:
            self._outbox.bed = admission.bed
            self._load()
        if last and last.settings == settings and not last.has_stopped:
            last.tell_again()
        else:
            if last:
                last.close()
            self._sender = Sender(settings, tls, self._outbox, report)

    def handle(self, message: Message) -> None:
        self._stamp = message.stamp
        with self._outbox.lock:
            match message:
                case Announced(annunciation=now, again=again) if now.episode:
                    self._announce(now, is_known=again)
                case Identified(patient=patient):
                    self._identify(patient)
                case Tick():
                    self._tick = message
                    self._send_what_is_due(message.stamp)
                case Given(item=Action(name="set_limits", arguments=limits)):
                    with suppress(InputError):  # the monitor refuses them too, and says so
                        self._composer.limits = self._composer.limits.changed(limits)

    def close(self) -> None:
        if not self._standby:
            self._send_values(_absent("monitoring stopped"))

    def undelivered(self) -> list[str]:
        with self._outbox.lock:
            unheard = [each.alarm.kind for each in self._outbox.unheard(self._subject.patient)]
        return [KINDS[kind].title for kind in dict.fromkeys(unheard)]

    def finish(self) -> None:
        """Every alarm ends. A high patient alarm, whose end would read as a recovery, latches for the next run."""
        if (sender := self._sender) is None:
            return
        outbox = self._outbox
        try:
            with outbox.lock:
                has_next_run = outbox.path is not None and not self.is_retired
                for told in list(outbox.told.values()):
                    self._cut_short(told.now, stays=has_next_run and can_latch(told.now.alarm))
            sender.drain()
        finally:
            is_kept = self.let_go()
        with outbox.lock:
            alarms = len(list(outbox.alarms()))
            outbox.dropped["values"] += len(outbox) - alarms
            outbox.dropped["alarms"] += 0 if is_kept else alarms
            sender.tell_dropped()
        if alarms and is_kept:
            self._report(Notice("info", True, f"HL7: {alarms} alarm messages are kept on disk, to be sent later"))

    def wind_up(self, report: Report) -> bool:
        """For a bed that is gone: end its alarms, and send what waits. Returns whether there is any of that."""
        outbox, (settings, tls) = self._outbox, self._wanted
        try:
            outbox.load()
        except (OSError, ValueError) as error:
            if outbox.path:  # else it is a running monitor's, and no orphan
                way_out = "clear the alarms of a removed bed at the receiver by hand, and delete the file"
                report(Notice("info", True, f"HL7: cannot read {outbox.path} ({error}); {way_out}"))
        if not (outbox.told or len(outbox)):
            outbox.release()
            return False
        self._composer = Composer(settings, outbox.bed, Limits(), socket.gethostname())
        self._stamp, self._tick, self._stale_s = Stamp(0, time.time(), time.monotonic()), None, 0.0
        self._sender = Sender(settings, tls, outbox, report)
        with outbox.lock:
            for told in list(outbox.told.values()):
                self._cut_short(told.now, stays=False)
        return True

    def let_go(self) -> bool:
        """Stop sending, and leave the outbox to whoever comes next. Returns whether it is on the disk."""
        outbox = self._outbox
        if self._sender:
            self._sender.close()
        outbox.keep()
        is_written = not wait(filter(None, [outbox.keeping]), _DISK_S).not_done
        outbox.release()
        return bool(outbox.path and is_written and not outbox.trouble)

    def _load(self) -> None:
        """A disk that hangs must not keep today's alarms from going out."""
        outbox, path, report = self._outbox, self._outbox.path, self._report
        outbox.loading = workers.submit(self._read_outbox, report)
        if wait([outbox.loading], _DISK_S).not_done:
            late = "alarms from before are sent once it has been read"
            report(Notice("info", True, f"HL7: the disk of {path} has not answered in {_DISK_S} s; {late}"))
        outbox.keep()  # so that it has its room before the disk fills

    def _read_outbox(self, report: Report) -> None:
        path = self._outbox.path
        try:
            self._outbox.load()
        except (OSError, ValueError) as error:
            lost = "alarms from before may be missing at the receiver, or stay on there"
            report(Notice("info", True, f"HL7: cannot read {path} ({error}); {lost}"))

    def _send_what_is_due(self, stamp: Stamp) -> None:
        """By the first tick, the bed has announced all that it has."""
        outbox = self._outbox
        for told in [told for episode, told in outbox.told.items() if episode not in self._present]:
            self._cut_short(told.now, stays=False)
        if stamp.monotonic >= self._values_due:
            self._values_due = stamp.monotonic + self._settings.values_every_s - _TICK_SLACK_S
            if not self._standby:
                self._send_values(_readings(self._tick, self._stale_s), _leads(self._tick))
            self._look_after_file()
        waiting = {each.episode for each in outbox.alarms()}  # or a long outage would fill the queue with repeats
        for episode, sent_at in list(self._present.items()):
            told = outbox.told[episode]
            if stamp.monotonic - sent_at >= REPEAT_S:
                self._present[episode] = stamp.monotonic
                if episode not in waiting and told.subject == self._subject:
                    self._send_alarm(told.now, "continue")
        self.idle_until = min([self._values_due, *(sent_at + REPEAT_S for sent_at in self._present.values())])

    def _look_after_file(self) -> None:
        if trouble := self._outbox.trouble:
            self._outbox.keep()
        if trouble != self._told_trouble:
            self._report(Notice("storage", bool(trouble), trouble))
            self._told_trouble = trouble

    def _announce(self, now: Annunciation, *, is_known: bool) -> None:
        told = self._outbox.told.get(now.episode)
        self._present.setdefault(now.episode, self._stamp.monotonic)
        if told is None and is_known and now.state == "latched":
            return self._send_alarm(now, "continue")  # a start would read as a new episode
        if told is None:
            # An alarm that came and went within one block is announced only as over; the receiver needs its start.
            self._send_alarm(now if now.state == "active" else replace(now, state="active"), "start")
            told = self._outbox.told[now.episode]
        if now.state == "inactive":
            return self._send_alarm(now, "reset" if told.now.state == "latched" else "end")
        before = told.now
        has_deepened = now.escalations > before.escalations and now.alarm.priority == before.alarm.priority
        if now.alarm.priority != before.alarm.priority:  # IHE's `escalate` may change nothing else
            self._send_alarm(replace(before, alarm=now.alarm), "escalate")
        if has_deepened or _standing(now) != _standing(before):
            self._send_alarm(now, "update")
        return None

    def _identify(self, patient: str | None) -> None:
        unnamed, self._subject = self._subject, self._subject._replace(patient=patient)
        for episode in list(self._present):
            if (told := self._outbox.told[episode]).subject == unnamed != self._subject:
                told.subject = self._subject
                self._send_alarm(told.now, "update")

    def _cut_short(self, now: Annunciation, *, stays: bool) -> None:
        alarm = cleared(now.alarm, now.alarm.time_s, _STOPPED) if now.state == "active" else now.alarm
        if not stays:
            phase: Phase = "reset" if now.state == "latched" else "end"
            self._send_alarm(Annunciation(alarm, "inactive", episode=now.episode), phase)
        elif now.state == "active":
            self._send_alarm(replace(now, alarm=alarm, state="latched"), "update")

    def _send_alarm(self, now: Annunciation, phase: Phase) -> None:
        """Always under the patient whose alarm it is, and with nobody else's values."""
        outbox, told = self._outbox, self._outbox.told.get(now.episode)
        subject = told.subject if told else self._subject
        is_ours = subject == self._subject and now.episode in self._present
        readings = _readings(self._tick if is_ours else None, self._stale_s)
        if now.state == "inactive":
            outbox.told.pop(now.episode, None)
            self._present.pop(now.episode, None)
        else:
            outbox.told[now.episode] = Told(now, subject)
        self._send(
            Outgoing(*self._composer.alarm(subject, now, phase, readings, self._stamp.utc), now, subject.patient)
        )
        if told is None or phase != "continue":
            outbox.keep()

    def _send_values(self, readings: dict[str, Numeric], leads: Sequence[LeadValues] = ()) -> None:
        self._send(Outgoing(*self._composer.values(self._subject, readings, self._stamp.utc, leads)))

    def _send(self, message: Outgoing) -> None:
        assert self._sender
        with self._outbox.lock:
            self._outbox.add(message)
        self._sender.wake(for_alarm=message.alarm is not None)


def _standing(now: Annunciation) -> object:
    return now.state, now.acknowledged, now.silenced


def _absent(reason: str | None) -> dict[str, Numeric]:
    return dict.fromkeys(METRICS, Numeric(None, reason))


def _readings(tick: Tick | None, stale_s: float) -> dict[str, Numeric]:
    if tick is None:
        return _absent("starting")
    status, window = tick.status, tick.window
    if status is None:
        return _absent(tick.stale)
    if status.hr_bpm is None:
        return _absent(status.hr_reason)
    if tick.interruption:
        return _absent(tick.interruption) | {"hr_bpm": Numeric(status.hr_bpm)}
    if window is None:
        readings = _absent("learning")
    else:
        readings = {name: _reading(getattr(window, name), window.reason) for name in METRICS}
        if window.age_s is not None and window.age_s > stale_s:
            readings = _absent(f"no usable beat for {window.age_s:.0f} s") | {"pvc_per_min": readings["pvc_per_min"]}
        elif window.qtc_ms and (remark := qtc_remark(window)):
            readings["qtc_ms"] = Numeric(window.qtc_ms, remark)
        for name, reading in readings.items():
            is_unsure = window.qt_unsure if name == "qt_ms" else window.has_unsure_indices and name not in CURRENT
            readings[name] = reading._replace(remark="unsure") if is_unsure and reading.value is not None else reading
        why_no_st = next((WORDS[lead.why_no_st] for lead in window.leads if lead.why_no_st), "no baseline yet")
        readings["st_change_uv"] = _reading(window.st_change_uv, why_no_st)
    if why := why_not_sinus(status.rhythm, window):
        readings |= {name: reading for name, reading in _absent(why).items() if name not in CURRENT}
    return readings | {"hr_bpm": Numeric(status.hr_bpm)}


def _leads(tick: Tick | None) -> Sequence[LeadValues]:
    """Those that are current."""
    is_current = tick and tick.status and tick.status.hr_bpm is not None and not tick.interruption
    return tick.window.leads if is_current and tick and tick.window else ()


def _reading(value: float | None, reason: str | None) -> Numeric:
    return Numeric(value, reason if value is None else None)
