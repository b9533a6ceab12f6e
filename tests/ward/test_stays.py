"""Whatever happens to a bed, its disk, its files and its receiver, the rules of identity and of HL7 hold.

Each person has an ECG, a baseline QTc and limits that tell whose they are. Staff always tell the truth, but a
patient may be swapped without a word wherever the monitor cannot see.
"""

import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from qtvlive.errors import InputError
from qtvlive.monitor import Monitor
from qtvlive.outputs.base import Announced, Given, Noted, Tick
from qtvlive.sources.demo import Episode
from qtvlive.store import layout
from qtvlive.store.recording import Recording
from qtvlive.store.stay import StoredStay
from qtvlive.stream import Block, Gap
from qtvlive.ward import commands
from qtvlive.ward.handlers import reconfigure
from qtvlive.ward.identity import LONG_GAP_S
from qtvlive.ward.intake import Arrival
from tests.ward.disk import Disk
from tests.ward.rig import FS, ecg
from tests.ward.threadless import Threadless

COMMANDS = ["limit", "qtc", "reset", "relearn", "dose", "mark", "lead", "acknowledge"]
MISHAPS = [None, None, None, "move the stay away", "empty the journal", "damage a byte", "lose the seal"]
OFFSET_MV = 10.0  # of the ECG, for each person before this one


@cache
def signal(in_vf):
    return ecg(20, *[Episode("vf", 5)] * in_vf)[8 * FS :] if in_vf else ecg(6)


@dataclass
class Person:
    number: int
    id: str | None
    tachy_bpm: float | None = None
    qtc_ms: float | None = None
    dose: str | None = None
    qt_lead: int | None = None
    marks: list[str] = field(default_factory=list)
    has_had_vf: bool = False
    unseen_vf: bool = False
    is_on_file: bool = True  # no mishap has cost their settings


class Ward(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.disk = Disk()
        self.root = Path(self.disk.enter_context(tempfile.TemporaryDirectory())).resolve()
        self.disk.enter_context(patch.object(layout, "user_state_path", lambda *_, **__: self.root / "state"))
        self.rig = Threadless(self.root / "stays")
        self.people = [Person(0, "F0")]
        self.person = self.people[0]  # who is really in the bed
        self.named = self.person  # whom the monitor was last told of
        self.bodies = set()  # whose ECG it has had since it began to ask
        self.has_cause = self.has_unsaved_change = False  # for a doubt
        self.unseen_s, self.texts, self.vfs = 0.0, 0, set()

    def teardown(self):
        with self.disk:
            if self.rig.bed:
                self.disk.mend()
                self.rig.receiver_is_up = True
                self.rig.save()
                self.has_unsaved_change = False
                self.restart(True, True, False, 1, None, 0, False)  # so all must outlast one
                self.check_everything()
                self.rig.kill()
                self.check_the_disk()
                assert self.vfs <= {each.episode for each in self.rig.receiver.of("V_FIB")}

    @property
    def bed(self):
        return self.rig.bed

    @property
    def asks(self):
        return self.bed.view.confirm_patient is not None

    def newcomer(self, letter, has_id=True):
        self.people.append(Person(len(self.people), f"{letter}{len(self.people)}" if has_id else None))
        self.person = self.people[-1]

    def told_of(self, person):
        self.named, self.bodies, self.has_cause, self.unseen_s = person, set(), False, 0.0
        self.has_unsaved_change |= self.disk.fault is not None

    def lose_sight(self, is_swapped):
        """The monitor must notice, unless it has never had an ECG to go on from."""
        self.has_cause = True
        if is_swapped and self.person and self.bed.stay.presence.has_had_ecg:
            self.newcomer("S")

    def break_off(self):
        """Nobody is put on the leads without taking the last one off."""
        if self.rig.has_device:
            self.rig.unplug_for(3)
            self.unseen_s += 3

    # What people do

    @initialize(has_device=st.booleans())
    def boot(self, has_device):
        self.rig.start(has_device)

    @rule(has_id=st.booleans())
    def admit(self, has_id):
        self.break_off()
        self.newcomer("H", has_id)
        self.rig.do(commands.Admit(self.person.id))
        self.told_of(self.person)

    @precondition(lambda self: not self.bed.view.standby)
    @rule()
    def discharge(self):
        self.rig.do(commands.Discharge())
        self.person = None
        self.told_of(None)

    @precondition(lambda self: self.asks)
    @rule(with_id=st.booleans())
    def say_who_it_is(self, with_id):
        person, doubtful = self.person, self.bed.register.newest
        if person is None or self.bodies - {person.number} or (person.id is None and person is not self.named):
            return self.discharge()
        is_bare = self.bed.view.same_patient == (person.id or "") and person is self.named
        if not (is_bare or person.id):
            return self.discharge()
        person.is_on_file &= self.bed.stay.former is not None and self.bed.stay.former.patient == person.id
        self.rig.do(commands.Confirm(None if is_bare and not (with_id and person.id) else person.id))
        self.told_of(person)
        if not self.disk.fault:
            joined = StoredStay(self.bed.register.newest.folder)
            assert joined.patient == person.id
            for folder in filter(layout.is_recording, doubtful._recordings):
                assert (Recording(folder).patient, folder in joined.recordings()) == (person.id, True)
        return None

    @precondition(lambda self: self.person and self.person is self.named and not (self.asks or self.disk.fault))
    @rule(some=st.lists(st.sampled_from(COMMANDS), min_size=1, max_size=4))
    def give_commands(self, some):
        for what in some:
            self.command(what)

    def command(self, what):
        person, do = self.person, self.rig.do
        self.texts += 1
        if what == "limit":
            person.tachy_bpm = 200.0 + person.number
            do(commands.SetLimits({"tachy_bpm": person.tachy_bpm, "off": ["vt"]}))
        elif what in ("qtc", "reset"):
            person.qtc_ms = 600.0 + person.number if what == "qtc" else None
            do(commands.SetBaselineQtc(person.qtc_ms) if person.qtc_ms else commands.ResetBaseline())
        elif what == "relearn" and self.rig.has_device:
            do(commands.Relearn())
        elif what == "dose":
            person.dose = f"<{person.number}>{self.texts}"
            do(commands.Dose(person.dose))
        elif what == "mark":
            person.marks.append(f"<{person.number}>{self.texts}")
            do(commands.Mark(person.marks[-1]))
        elif what == "lead" and self.rig.has_device:
            person.qt_lead = 2
            do(commands.SetQtLead(2))
        elif what == "acknowledge" and self.bed.view.shown_alarms:
            person.unseen_vf = False
            do(commands.Acknowledge(tuple(each.name for each in self.bed.view.alarms)))

    @rule(new_id=st.booleans(), tachy_bpm=st.sampled_from([140.0, 150.0]))
    def reload(self, new_id, tachy_bpm):
        self.rig.limits = {"tachy_bpm": tachy_bpm}
        if new_id:
            self.break_off()
            self.newcomer("F")
            self.rig.configured = self.person.id
            self.told_of(self.person)
        reconfigure(self.bed, self.rig.config().limits, self.rig.configured, True, "engineer")
        self.rig.save()

    # What happens to the signal

    @precondition(lambda self: self.rig.has_device)
    @rule(in_vf=st.booleans())
    def play(self, in_vf):
        person = self.person
        self.has_cause |= self.unseen_s >= LONG_GAP_S
        if person and in_vf:
            person.has_had_vf = True
        self.rig.play(signal(in_vf) + OFFSET_MV * (person.number if person else -1))
        self.unseen_s = 0.0
        if self.asks:
            self.bodies.add(person.number if person else -1)
        elif person and not self.disk.fault:
            person.unseen_vf = self.has_unseen_vf()

    @precondition(lambda self: self.rig.has_device)
    @rule(seconds=st.sampled_from([5, 400, 72 * 3600]), is_swapped=st.booleans())
    def unplug_for(self, seconds, is_swapped):
        self.rig.unplug_for(seconds)
        self.unseen_s += seconds
        if seconds > LONG_GAP_S:
            self.lose_sight(is_swapped)
            self.play(False)

    @rule()
    def lose_or_find_the_device(self):
        self.break_off()
        self.rig.reconnect(not self.rig.has_device)

    @rule(is_swapped=st.booleans())
    def change_the_source(self, is_swapped):
        self.lose_sight(is_swapped)
        self.rig.source = replace(self.rig.source, name=self.rig.source.name + "'")
        self.rig.reconnect(self.rig.has_device)

    @precondition(lambda self: self.rig.has_device)
    @rule(times=st.integers(1, 3), meanwhile=st.sampled_from(COMMANDS))
    def break_the_engine(self, times, meanwhile):
        with patch.object(Monitor, "skip", side_effect=ZeroDivisionError):
            for _ in range(times):
                self.bed.receive(Arrival(Gap(1), self.rig.now))
                self.bed.keep_time()
        if self.person and self.person is self.named and not (self.asks or self.disk.fault):
            self.command(meanwhile)
        self.rig.save()

    # What happens around the bed

    @rule(fault=st.sampled_from([None, "full", "read-only"]))
    def change_the_disk(self, fault):
        """The state folder shares the first fault, and not the second."""
        self.disk.fail(fault, self.root if fault == "full" else self.rig.folder)
        if self.rig.save() and not fault:
            self.has_unsaved_change = False

    @rule(is_up=st.booleans())
    def change_the_receiver(self, is_up):
        self.rig.receiver_is_up = is_up
        self.rig.save()

    @rule(
        has_device=st.booleans(),
        is_killed=st.booleans(),
        new_id=st.sampled_from([False, False, False, True]),
        clock_step_s=st.sampled_from([1, 1, 1000, -5000]),
        mishap=st.sampled_from(MISHAPS),
        place=st.floats(0, 0.99),
        is_swapped=st.booleans(),
    )
    def restart(self, has_device, is_killed, new_id, clock_step_s, mishap, place, is_swapped):
        rig, was_faulty = self.rig, self.disk.fault is not None
        self.has_cause |= self.asks or was_faulty or self.unseen_s + clock_step_s >= LONG_GAP_S
        if clock_step_s == 1000 and not self.bed.view.standby:
            self.lose_sight(is_swapped and not mishap and self.bed.stay.journal.folder is not None)
        self.has_cause |= clock_step_s != 1 or self.bed.stay.test_data is None or self.is_old()
        stay = self.bed.register.newest and self.bed.register.newest.folder
        rig.kill() if is_killed else rig.stop()
        self.disk.mend()
        rig.utc_offset += clock_step_s
        if mishap and stay:
            self.suffer(mishap, stay, place)
        for person in self.people if was_faulty else ():
            person.unseen_vf = False
        if self.has_unsaved_change and self.person:
            self.person.is_on_file = False
        if new_id:
            self.newcomer("F")
            rig.configured, self.has_cause = self.person.id, True
        rig.start(has_device)
        self.has_unsaved_change = False
        if new_id and not self.asks:
            self.told_of(self.person)

    def is_old(self):
        """The gap at a restart counts from the last recording."""
        journal = self.bed.stay.journal
        with suppress(InputError):
            if journal and journal.last_recording:
                last = Recording(journal.last_recording)
                return abs(self.rig.now + self.rig.utc_offset - last.clock.utc_at(last.end_s)) > LONG_GAP_S - 10
        return False

    def suffer(self, mishap, stay, place):
        journal, self.has_cause = stay / layout.JOURNAL, True
        for person in self.people if mishap != "lose the seal" or self.asks else ():
            person.is_on_file = person.unseen_vf = False
        if mishap == "move the stay away":
            shutil.rmtree(stay.parent)
        elif mishap == "lose the seal":
            (stay / layout.SEAL).unlink(missing_ok=True)
        else:
            data = journal.read_bytes()
            at = int(place * len(data))
            journal.write_bytes(b"" if mishap == "empty the journal" else data[:at] + b"#" + data[at + 1 :])

    # What must hold

    def has_unseen_vf(self):
        return any(each.alarm.kind == "vf" and not each.acknowledged for each in self.bed.view.alarms)

    @invariant()
    def check_everything(self):
        self.the_bed_asks_or_shows_its_own_patient_as_commanded()
        self.each_message_went_out_under_its_patient()
        self.the_receiver_has_the_beds_alarms()

    def the_bed_asks_or_shows_its_own_patient_as_commanded(self):
        view, person = self.bed.view, self.person or Person(-1, None)
        assert self.rig.admission.patient == view.patient
        assert self.has_unseen_vf() or not person.unseen_vf
        assert self.asks == ("identity" in [each.alarm.kind for each in view.alarms])
        if self.asks:
            assert self.has_cause
            assert (view.standby, view.patient, view.config.limits.off) == (False, None, ())
            assert view.config.limits.tachy_bpm == 140
            return
        assert (view.standby, view.patient) == (self.person is None, person.id)
        if not person.is_on_file:
            return
        assert view.config.limits.tachy_bpm == (person.tachy_bpm or self.rig.config().limits.tachy_bpm)
        assert view.config.qt.lead == (person.qt_lead if self.rig.has_device else None)
        marks = [entry.title for entry in reversed(view.history.entries()) if entry.what == "mark"]
        assert marks == [f"Mark: {text}" for text in person.marks]
        assert person.has_had_vf or not any(each.alarm.kind == "vf" for each in view.alarms)
        if not self.bed._monitor.failure:
            engine = self.bed._monitor._monitor
            status = engine.status()
            assert engine.config == view.config
            assert (status.dose and status.dose.text) == person.dose
            offset_ms = engine.baseline_state()["views"][0]["offset_ms"]  # as it is carried to another view
            assert (status.baseline.qtc_ms and round(status.baseline.qtc_ms - offset_ms)) == person.qtc_ms

    def each_message_went_out_under_its_patient(self):
        for admission, message in self.rig.told:
            person = self.with_id(admission.patient)
            if isinstance(message, Announced) and message.annunciation.alarm.kind == "vf":
                self.vfs.update(filter(None, [message.annunciation.episode]))
                assert person is None or person.has_had_vf
            if admission.standby:
                assert not isinstance(message, Given)
            elif person and isinstance(message, Given) and isinstance(message.item, Block):
                assert round(np.median(message.item.samples) / OFFSET_MV) == person.number
            elif person and isinstance(message, Noted) and "<" in message.text:
                assert f"<{person.number}>" in message.text
            elif person and isinstance(message, Tick):
                assert message.baseline_state.get("qtc_ms") in (None, 600 + person.number)
                assert message.config.limits.tachy_bpm in (140, 150, 200 + person.number)
        self.rig.told.clear()

    def the_receiver_has_the_beds_alarms(self):
        receiver = self.rig.receiver
        if self.rig.receiver_is_up:
            self.rig.save()
            assert receiver.on() == {episode: state for episode, (_, state) in self.rig.alarms().items()}
        assert all(self.with_id(each.patient).has_had_vf for each in receiver.of("V_FIB") if each.patient)

    def with_id(self, patient):
        return patient and next(person for person in self.people if person.id == patient)

    def check_the_disk(self):
        for recording in map(Recording, filter(layout.is_recording, self.rig.folder.glob("*"))):
            samples = recording.samples(recording.info.start_sample, recording.end_sample)
            if person := self.with_id(recording.patient):
                assert set(np.rint(samples[np.isfinite(samples)] / OFFSET_MV)) <= {person.number}
                stay = layout.stay_of(recording.folder, "bed")
                assert not person.is_on_file or StoredStay(stay).patient == person.id


TestWard = Ward.TestCase
TestWard.settings = settings(max_examples=60, stateful_step_count=25, suppress_health_check=list(HealthCheck))

KILL = ("restart", True, True, False, 1, None, 0, False)
STORIES = {  # which chance may miss. Each ends with a `kill -9` and a restart
    "an admission by hand": [("admit", True)],
    "an admission while a resumed bed waits for its device": [
        ("give_commands", ["limit", "qtc"]),
        ("restart", False, False, False, 1, None, 0, False),
        ("admit", True),
        ("lose_or_find_the_device",),
    ],
    "a limit while the engine awaits its restart": [("break_the_engine", 3, "limit"), ("play", False)],
    "a VF that nobody has acknowledged": [("play", True)],
    "a VF before a long gap, and a confirmation after a restart": [
        ("give_commands", COMMANDS[:2] + COMMANDS[4:7]),
        ("play", True),
        ("unplug_for", 400, False),
        KILL,
        ("say_who_it_is", False),
    ],
    "an admission on a read-only disk": [("admit", True), ("change_the_disk", "read-only"), ("admit", True), KILL],
    "a read-only disk in doubt": [
        ("play", False),
        ("unplug_for", 400, True),
        ("change_the_disk", "read-only"),
        ("admit", True),
        KILL,
    ],
    "a discharge on a read-only disk": [("change_the_disk", "read-only"), ("discharge",), KILL],
    "a confirmation on a full disk": [
        ("play", False),
        ("unplug_for", 400, False),
        ("change_the_disk", "full"),
        ("say_who_it_is", False),
        ("play", False),
        ("unplug_for", 400, False),
        ("say_who_it_is", True),
    ],
}


@pytest.mark.parametrize("story", STORIES)
def test_a_patient_is_kept_apart_and_nothing_is_lost_after(story):
    ward = Ward()
    try:
        for name, *arguments in [("boot", True), *STORIES[story]]:
            getattr(ward, name)(*arguments)
            ward.check_everything()
        assert bool(ward.person and ward.person.unseen_vf) == ("VF" in story)
        assert ward.asks == ("read-only" in story)
    finally:
        ward.teardown()
