"""Who is in a bed: stays begin, are taken up, fall into doubt and end, while the monitoring goes on beneath them."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

from qtvlive.alarms.kinds import KINDS
from qtvlive.alarms.tracker import FIRST_ID
from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.events import Alarm
from qtvlive.outputs.base import Admission, Identified, Message
from qtvlive.sources.resolve import may_be_a_simulator
from qtvlive.stream import Action, SourceInfo
from qtvlive.text import clock_text, local_text, printable, utc_text
from qtvlive.ward.history import History
from qtvlive.ward.identity import Doubt, Hookup, doubt_after
from qtvlive.ward.monitoring import Monitoring
from qtvlive.ward.register import Register
from qtvlive.ward.resume.reading import Earlier
from qtvlive.ward.stay import Choices, Stay
from qtvlive.ward.view import View


class Bed(Monitoring):
    """`send` takes what outputs are to get; nothing is sent before `begin`. `ids` number its own alarms.

    `patient` is the configured one. Stays are kept in `folder`. `latch` latches alarms also without a screen.
    `undelivered` names the high alarms that an output still holds. The commands return what was done, in a line,
    and then a line for anything that the person must be warned of.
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
        undelivered: Callable[[], Sequence[str]] = list,
        clock: Callable[[], float] = time.monotonic,
        utc: Callable[[], float] = time.time,
        ids: Iterator[int] | None = None,
    ) -> None:
        view, ids = View(bed, patient, info, config, config, History(info), clock()), ids or count(FIRST_ID)
        super().__init__(view, send, screen=screen, latch=latch, stands_in=stands_in, clock=clock, utc=utc, ids=ids)
        self._configured_patient, self._undelivered, self._by_hand = patient, undelivered, False
        self._remarks: list[tuple[str, str]] = []  # for the event list, once the outputs know the stay
        self.register = Register(folder, bed)
        if earlier:
            self._take_up(earlier)
        else:
            self._open_stay(patient)
        self._show()

    def begin(self) -> None:
        """The outputs are ready for this source."""
        self._check_source()
        self._start()
        self.tick()

    def admit(self, patient: str | None, who: str) -> str:
        """Nothing of the last patient stays: not their alarms, baselines, trends or limits.

        In doubt it says who this is, unless the ECG has broken off since, and so may have been somebody else's.
        """
        stay, text = self.stay, f"New patient: {patient}" if patient else "New patient"
        if stay.doubt and (not stay.presence.has_had_break or stay.continues_former(patient)):
            return self.identify(patient, who)
        cautions = self._close_stay(who, "a new patient was admitted")
        if stay.doubt:
            cautions.append(
                f"The ECG since {self._since()} keeps no ID, as it was interrupted and may be of two people"
            )
        self._open_stay(patient, who)
        self._start()
        self.note("info", text, who)
        return "\n".join([printable(text), *cautions])

    def discharge(self, who: str) -> str:
        text = f"Discharged: {self.stay.patient}" if self.stay.patient else "Discharged"
        cautions = self._close_stay(who, "the patient was discharged")
        self._by_hand = True
        self._seat(Stay(None, None, self._new_annunciator(), History(self._info_now())))
        self._start()
        return "\n".join([printable(text), *cautions])

    def confirm(self, patient: str | None, who: str) -> str:
        """That it has been this patient since the doubt arose, or with no ID, the same patient as before."""
        stay, bed = self.stay, self.view.bed
        if not stay.doubt:
            raise InputError(f"nobody has asked who is in {bed}; there is nothing to confirm")
        if patient:
            return self.identify(patient, who)
        if not (stay.former and stay.doubt.may_be_same):
            raise InputError(f"the monitor cannot tell who was last admitted to {bed}; give the patient's ID")
        return self._go_on_with(stay.former, who)

    def identify(self, patient: str | None, who: str) -> str:
        """The engine and its alarms go on, as the heart is the same."""
        stay = self.stay
        if stay.former and stay.continues_former(patient):
            return self._go_on_with(stay.former, who)
        unseen = stay.annunciator.release(range(stay.first_serial))
        self._publish()
        self._close_former(who)
        stay.patient, stay.doubt, self._by_hand = patient, None, bool(who)
        text = f"New patient: {patient or 'no ID'}, since {self._since()}"
        return "\n".join([printable(self._announce_identity(text, who)), *_cautions(unseen, ())])

    def configure(self, config: Config, patient: str | None, latch: bool) -> str:
        """The configuration has been edited. Returns what an admission returns, if that is one."""
        before, self._configured_patient, self._latch = self._configured_patient, patient, latch
        self.view = replace(self.view, configured=config)
        self._set_latching()
        text = self.admit(patient, "") if self._is_new_admission(patient, before) else ""
        if patient != before:
            self._log_standing()
        self.follow_choices()
        self.tick()
        return text

    def _is_new_admission(self, patient: str | None, before: str | None) -> bool:
        """Only an edit of the configured ID admits. Taking the ID out undoes nothing that was done by hand."""
        return patient not in (before, self.stay.patient) and not (patient is None and self._by_hand)

    # Stays begin and end

    def _open_stay(self, patient: str | None, who: str = "") -> None:
        self._by_hand, journal = bool(who), self.register.admit(patient, who, self._utc())
        self._seat(Stay(patient, self._utc(), self._new_annunciator(), History(self._info_now()), journal))
        self.stay.presence.vouch(self._clock())

    def _close_stay(self, who: str, why: str) -> list[str]:
        """Returns what is left undone, which the stay's own event list gets too."""
        stay = self.stay
        self._end_alarms(why)
        cautions = _cautions(stay.annunciator.release(), self._undelivered())
        if not self.view.standby:
            for caution in cautions:
                self.note("info", caution)
            self.note("info", f"Discharged: {stay.patient}" if stay.patient else "Discharged", who)
        self.tick()
        self._end_journals(who)
        return cautions

    def _end_journals(self, who: str) -> None:
        self._close_former(who)
        self.stay.log("discharged", self._utc(), who=who)
        self.register.change()

    def _close_former(self, who: str) -> None:
        """That patient was last known to be here when the doubt arose."""
        former, self.stay.former = self.stay.former, None
        if former:
            former.log("discharged", self.stay.admitted_utc or self._utc(), who=who)

    def _start(self) -> None:
        """For a stay or a source that is new."""
        self._keep_on_disk()
        self._log_standing()
        self._start_engine()
        remarks, self._remarks = self._remarks, []
        for what, text in [*remarks, *(("info", note) for note in self.view.info.notes)]:
            self.note(what, text)
        self._raise_conditions()

    def _keep_on_disk(self) -> None:
        """A stay that was resumed from somewhere else goes on in a new folder."""
        stay = self.stay
        if not (stay.journal or self.view.standby) and self.register.folder:
            who = "--resume" if self._by_hand else ""  # an empty one means that the configuration admitted
            stay.journal = self.register.admit(stay.patient, who, self._utc(), stay.continues)
            stay.choose(self._utc())
            stay.log_doubt(self._utc())

    def _log_standing(self) -> None:
        stay, info = self.stay, self.view.info
        # A stream that is not open yet may still turn out to be a simulator.
        is_unknown = self.stands_in and (stay.test_data is not None or may_be_a_simulator(info.name))
        if not (is_unknown or self.view.standby):
            stay.test_data = info.origin != "live"
        is_same = self.stands_in and stay.connection and stay.connection.name == info.name  # whose device is known
        if stay.test_data is not None and not is_same:
            stay.connection = Hookup(info.name, info.device)
            stay.log("source", self._utc(), test_data=stay.test_data, **stay.connection._asdict())
        if journal := self.register.newest:
            journal.add("configured", self._utc(), patient=self._configured_patient, seals=True)
        self.register.note_occupant(by_hand=self._by_hand, test_data=info.origin != "live")

    # Doubt

    def _check_source(self) -> None:
        stay, info = self.stay, self.view.info
        if not self.stands_in and stay.test_data not in (None, info.origin != "live"):
            why, by_hand = "test data and a live patient cannot share a stay", self._by_hand
            self._open_stay(None if by_hand else stay.patient)
            self._remarks = [("info", f"not resumed, as {why}")]
            self._fall_into(Doubt(why, may_be_same=False) if by_hand else None, in_place=True)
        elif self._live and stay.presence.has_had_ecg and stay.connection:
            self._fall_into(stay.connection.doubt_about(Hookup(info.name, info.device)))

    def _lose_track(self, doubt: Doubt) -> None:
        self._end_alarms("the patient may have changed")
        self.tick()
        self._fall_into(doubt)
        self._start()

    def _fall_into(self, doubt: Doubt | None, *, in_place: bool = False) -> None:
        """A stay with no ID begins. After a mere gap in one, that goes on, without what was set and learned in it."""
        if doubt is None or (self.view.standby and doubt.may_be_same):
            return
        stay = self.stay
        stay.annunciator.start_afresh()
        if in_place or (stay.doubt and doubt.may_be_same and not doubt.is_of_source):
            stay.doubt = replace(stay.doubt or doubt, why=doubt.why)
            stay.choices, stay.baselines = Choices(), {}
            stay.presence.has_had_break |= stay.presence.has_had_ecg
        else:
            stay = self._stay_in(doubt)
        stay.presence.vouch(self._clock())
        stay.connection, self._by_hand = None, True
        stay.log_doubt(self._utc())
        stay.choose(self._utc())
        self._seat(stay)
        self._remarks.append(("confirm_patient", f"Who is this patient? {(stay.doubt or doubt).question}"))

    def _stay_in(self, doubt: Doubt) -> Stay:
        """One that is in doubt already ends with no ID, as nobody can answer for both."""
        self._keep_on_disk()
        last, first_serial = self.stay, self.stay.annunciator.next_serial
        former, former_serials = None if self.view.standby else last, first_serial
        limits = self.view.config.limits.to_dict() if former else {}
        if last.doubt:
            former, former_serials = last.former if doubt.may_be_same else None, last.former_serials
            doubt = replace(doubt, may_be_same=doubt.may_be_same and last.doubt.may_be_same)
            last.former = None if former else last.former
            self._end_journals("")
        journal = self.register.admit(None, "", self._utc())
        stay = Stay(None, self._utc(), last.annunciator, History(self._info_now()), journal, former=former)
        stay.doubt = Doubt(doubt.why, doubt.may_be_same and former is not None, limits)
        stay.first_serial, stay.former_serials = first_serial, former_serials
        return stay

    def _go_on_with(self, former: Stay, who: str) -> str:
        doubtful, stay = self.stay, former
        unseen = stay.annunciator.release(range(doubtful.former_serials, doubtful.first_serial))
        self._publish()
        stay.take_in(doubtful, self._utc())
        if stay.journal:
            self.register.adopt(stay.journal)
        self.stay, self._by_hand = stay, True
        text = self._announce_identity(f"Confirmed: the same patient{f', {stay.patient}' * bool(stay.patient)}", who)
        if state := stay.baseline_for(self.view.config):
            self._give(Action("restore_baseline", {"state": state}))
            self._learn(at_once=True)
        return "\n".join([printable(text), *_cautions(unseen, ())])

    def _announce_identity(self, text: str, who: str) -> str:
        stay = self.stay
        stay.presence.vouch(self._clock())
        stay.log("identified", self._utc(), patient=stay.patient, who=who)
        self.register.change()
        self._log_standing()
        self.view = replace(self.view, patient=stay.patient, history=stay.history, admitted_utc=stay.admitted_utc)
        self._send(Identified(self.now(), stay.patient))
        self.follow_choices(qt_lead=True)
        self.note("patient_confirmed", text, who)
        self._raise_conditions()
        return text

    def _since(self) -> str:
        return local_text(self.stay.admitted_utc or self._utc())

    # A restart

    def _take_up(self, earlier: Earlier) -> None:
        self._by_hand, gap_s = earlier.by_hand, self._utc() - earlier.ended_utc
        unknown_s = self._utc() - max(earlier.ended_utc, earlier.named_utc)
        annunciator = self._new_annunciator(max(each.last_serial for each in earlier.chain) + 1)
        stay = None
        for each in earlier.chain:
            journal = each.journal and self.register.adopt(each.journal)
            stay = each.stay(annunciator, History(self.view.info), journal, stay)
            stay.presence = each.presence(self._clock(), self._utc())
            stay.history.add_earlier(each.past, each.entries, self._shift_s(each))
        assert stay
        self._seat(stay)
        if not earlier.distrust and self._is_new_admission(self._configured_patient, earlier.configured_patient):
            self._end_journals("")  # as nothing of it has been sent, nothing is taken back
            self._open_stay(self._configured_patient)
            whose = f'patient "{earlier.patient}"' if earlier.patient else "another patient"
            self._remarks = [("info", f"not resumed, as the last stay is of {whose} and the configured ID has changed")]
            return
        if not self.view.standby:
            self._restore_alarms(earlier)
            self._remarks.append(("info", f"Resumed after a gap of {clock_text(max(0.0, gap_s))}"))
        if earlier.distrust:
            self._fall_into(replace(earlier.distrust, may_be_same=False) if self.view.standby else earlier.distrust)
        elif self._live:
            self._fall_into(doubt_after(unknown_s) or stay.presence.doubt(self._clock(), "no ECG"))
        self._check_source()

    def _restore_alarms(self, earlier: Earlier) -> None:
        latches, stay = self._screen or self._latch, self.stay
        kept = [serial for each in earlier.chain for serial, it in each.unseen.items() if latches or it.was_cut_short]
        for each, its_stay in zip(reversed(earlier.chain), (stay, stay.former), strict=False):
            if its_stay:
                its_stay.log("resumed", self._utc(), kept=kept, ended_utc=utc_text(each.ended_utc))
            for serial, unseen in each.unseen.items():
                entry = unseen.entry
                text = f"Not acknowledged before the restart: {entry.title} at {local_text(entry.utc)}"
                self._remarks += [("info", text)] * (not unseen.acknowledged)
                if serial in kept:
                    alarm = unseen.alarm.shifted(self._shift_s(each))._replace(id=next(self._ids))
                    standing = {"was_cut_short": unseen.was_cut_short, "acknowledged": unseen.acknowledged}
                    stay.annunciator.restore(alarm, serial, unseen.episode, **standing)

    def _shift_s(self, earlier: Earlier) -> float:
        return self.view.time_s - max(0.0, self._utc() - earlier.ended_utc)


def _cautions(unseen: Sequence[Alarm], undelivered: Sequence[str]) -> list[str]:
    titles = ", ".join(dict.fromkeys(KINDS[alarm.kind].title for alarm in unseen))
    lines = [f"Nobody had acknowledged these earlier alarms, which are now cleared: {titles}"] * bool(unseen)
    late = f"Not delivered yet, and sent under the last patient once the receiver works: {', '.join(undelivered)}"
    return lines + [late] * bool(undelivered)
