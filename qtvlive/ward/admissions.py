"""Who is in a bed: stays begin, are taken up after a restart, and end, while the monitoring goes on beneath them."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

from qtvlive.alarms.tracker import FIRST_ID
from qtvlive.config import Config
from qtvlive.events import Alarm
from qtvlive.outputs.base import Admission, Announced, Message
from qtvlive.stream import SourceInfo
from qtvlive.text import clock_text, local_text, utc_text
from qtvlive.ward.history import History
from qtvlive.ward.monitoring import Monitoring
from qtvlive.ward.register import Register
from qtvlive.ward.resume import Earlier
from qtvlive.ward.stay import Stay
from qtvlive.ward.view import View


class Bed(Monitoring):
    """`send` takes what outputs are to get; nothing is sent before `begin`. `ids` number its own alarms.

    `patient` is the configured one. Stays are kept in `folder`. `latch` latches alarms also without a screen.
    """

    def __init__(
        self,
        bed: str,
        patient: str | None,
        info: SourceInfo,
        config: Config,
        send: Callable[[Admission | Message], None],
        *,
        screen: bool,
        latch: bool = False,
        folder: Path | None = None,
        earlier: Earlier | None = None,
        stands_in: bool = False,
        clock: Callable[[], float] = time.monotonic,
        utc: Callable[[], float] = time.time,
        ids: Iterator[int] | None = None,
    ) -> None:
        view, ids = View(bed, patient, info, config, config, History(info), clock()), ids or count(FIRST_ID)
        super().__init__(view, send, screen=screen, latch=latch, stands_in=stands_in, clock=clock, utc=utc, ids=ids)
        self._configured_patient, self._earlier = patient, earlier
        self.register = Register(folder, bed)
        if earlier:
            self._take_up(earlier)
        else:
            self._open_stay(patient, utc())
        self._publish()

    def begin(self) -> None:
        """The outputs are ready for this source."""
        earlier, self._earlier = self._earlier, None
        patient = self._configured_patient
        if earlier and self._is_new_admission(patient, earlier.configured_patient, earlier.by_hand):
            self.stay.log("discharged", self._utc(), who="")  # as nothing of it has been sent, nothing is taken back
            self._open_stay(patient, self._utc())
            whose = f'patient "{earlier.patient}"' if earlier.patient else "another patient"
            self._start(f"not resumed, as the last stay is of {whose} and the configured ID has changed")
        elif not self.stands_in and self.stay.test_data not in (None, self.view.info.origin != "live"):
            self._open_stay(self.stay.patient, self._utc())
            self._start("not resumed, as test data and a live patient cannot share a stay")
        else:
            self._start()
            if earlier:
                self._resume(earlier)
        self.tick()

    def admit(self, patient: str | None, who: str) -> str:
        """Nothing of the last patient stays: not their alarms, baselines, trends or limits."""
        self._close_stay(who, "a new patient was admitted")
        self._open_stay(patient, self._utc(), who)
        self._start()
        self.note("info", text := f"New patient: {patient}" if patient else "New patient", who)
        return text

    def discharge(self, who: str) -> str:
        text = self._close_stay(who, "the patient was discharged")
        self._open_stay(None, None)
        self._start()
        return text

    def configure(self, config: Config, patient: str | None, latch: bool) -> None:
        """The configuration has been edited."""
        before, self._configured_patient, self._latch = self._configured_patient, patient, latch
        self.view = replace(self.view, configured=config)
        self._set_latching()
        if self._is_new_admission(patient, before, self._by_hand):
            self.admit(patient, "")
        elif patient != before:
            self._log_configured()
        self.follow_choices()
        self.tick()

    def _is_new_admission(self, patient: str | None, before: str | None, by_hand: bool) -> bool:
        """Only an edit of the configured ID admits. Taking the ID out undoes nothing that was done by hand."""
        return patient not in (before, self.stay.patient) and not (patient is None and by_hand)

    def _open_stay(self, patient: str | None, admitted_utc: float | None, who: str = "") -> None:
        journal = None if admitted_utc is None else self.register.admit(patient, who, admitted_utc)
        self._by_hand = bool(who) or admitted_utc is None
        self._seat(Stay(patient, admitted_utc, self._new_annunciator(), History(self._info_now()), journal))
        self._log_configured()

    def _take_up(self, earlier: Earlier) -> None:
        journal = earlier.journal and self.register.adopt(earlier.journal)
        annunciator = self._new_annunciator(earlier.last_serial + 1)
        stay = Stay(earlier.patient, earlier.admitted_utc, annunciator, History(self.view.info))
        stay.choices, stay.baselines, stay.test_data = earlier.choices, earlier.baselines, earlier.test_data
        stay.has_samples, self._by_hand = earlier.last_recording is not None, earlier.by_hand
        stay.journal, stay.continues = None if earlier.admitted_utc is None else journal, earlier.last_recording
        shift_s = self.view.time_s - max(0.0, self._utc() - earlier.ended_utc)
        stay.history.add_earlier(earlier.windows, earlier.entries, shift_s)
        self._seat(stay)

    def _log_configured(self) -> None:
        if journal := self.register.newest:
            journal.add("configured", self._utc(), patient=self._configured_patient)

    def _close_stay(self, who: str, why: str) -> str:
        self._end_alarms(why)
        self.stay.annunciator.discharge(self._time_s())
        text = f"Discharged: {self.stay.patient}" if self.stay.patient else "Discharged"
        if not self.view.standby:
            self.note("info", text, who)
        self.tick()
        self.stay.log("discharged", self._utc(), who=who)
        return text

    def _resume(self, earlier: Earlier) -> None:
        self._log_configured()
        if self.view.standby:
            return
        stay, gap_s = self.stay, max(0.0, self._utc() - earlier.ended_utc)
        shift_s, latches = self.view.time_s - gap_s, self._screen or self._latch
        kept = list(earlier.unseen) if latches else []
        stay.log("resumed", self._utc(), kept=kept, ended_utc=utc_text(earlier.ended_utc))
        for serial, (kind, entry) in earlier.unseen.items():
            times = entry.time_s + shift_s, (entry.ended_s or 0.0) + shift_s
            self.note("info", f"Not acknowledged before the restart: {entry.title} at {local_text(entry.utc)}")
            if latches:
                alarm = Alarm(next(self._ids), kind, "high", *times, entry.detail, "cleared", times[1])
                stay.annunciator.restore(alarm, serial)
        for each in stay.annunciator.present():
            if each.serial in kept:
                self._send(Announced(self.now(), each, again=True))
        self.note("info", f"Resumed after a gap of {clock_text(gap_s)}")
        self._after_break(gap_s)

    def _start(self, remark: str = "") -> None:
        """For a stay or a source that is new."""
        stay, info = self.stay, self.view.info
        if not (stay.journal or self.view.standby) and self.register.folder:  # it was resumed from somewhere else
            who = "--resume" if self._by_hand else ""  # an empty one means that the configuration admitted
            stay.journal = self.register.admit(stay.patient, who, self._utc(), stay.continues)
            stay.choose(self._utc())
        # A stream that is not open yet may still turn out to be a simulator.
        is_unknown = self.stands_in and (stay.test_data is not None or info.name.startswith("lsl:"))
        if not (is_unknown or self.view.standby):
            stay.test_data = info.origin != "live"
            stay.log("source", self._utc(), name=info.name, test_data=stay.test_data)
        self._start_engine()
        for note in filter(None, (remark, *info.notes)):
            self.note("info", note)
        self._raise_conditions()
