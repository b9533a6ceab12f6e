"""Whatever happens to a bed, nothing is filed under the wrong patient, and no accepted command is lost.

The bed's own Bed, journal, recorder and `--resume` are driven directly, with no thread. Each stay's
patient has an ECG, a baseline QTc and limits that tell whose they are.
"""

import tempfile
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from qtvlive.cli.resume import resume
from qtvlive.config import Config
from qtvlive.events import Alarm
from qtvlive.monitor import Monitor
from qtvlive.outputs.base import Admission, Announced, Given, Noted, Reported, Tick
from qtvlive.outputs.recorder import Recorder
from qtvlive.recording.joined import JoinedRecording
from qtvlive.recording.journal import StoredStay
from qtvlive.recording.layout import STAY, folders_of, is_stay
from qtvlive.settings import BedSettings
from qtvlive.sources.demo import Episode
from qtvlive.stream import Block, Gap, Notice
from qtvlive.ward import commands
from qtvlive.ward.admissions import Bed
from qtvlive.ward.handlers import obey, reconfigure
from qtvlive.ward.intake import Arrival
from tests.ward.rig import FS, ecg, info_of

STAND_IN = info_of(lead_names=("",))
COMMANDS = ["limit", "qtc", "reset", "relearn", "dose", "mark", "lead", "acknowledge"]
OFFSET_MV = 10.0  # of the ECG, for each stay before this one


@cache
def signal(in_vf):
    return ecg(20, *[Episode("vf", 5)] * in_vf)[8 * FS :] if in_vf else ecg(6)


@dataclass
class Patient:
    """What the model knows of one stay."""

    number: int
    id: str | None
    by_hand: bool
    tachy_bpm: float | None = None
    qtc_ms: float | None = None
    dose: str | None = None
    qt_lead: int | None = None
    marks: list[str] = field(default_factory=list)
    has_had_vf: bool = False
    unseen_vf: bool = False


class Ward(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.temporary = tempfile.TemporaryDirectory()
        self.folder = Path(self.temporary.name).resolve()
        self.now, self.utc_offset, self.texts = 100.0, 1.8e9, 0
        self.configured, self.configured_tachy = "F0", 140.0
        self.stays = [Patient(0, "F0", by_hand=False)]
        self.patient = self.stays[0]
        self.told = []  # every message, with the admission that it followed
        self.recorder = self.watch = None
        self.no_sync = patch("os.fsync")  # a killed process loses nothing that it has written
        self.no_sync.start()

    def teardown(self):
        try:
            if self.watch:
                self.watch.register.save()
                self.restart(has_device=True, is_killed=True, new_id=False, clock_step_s=1)  # so all must outlast one
                self.the_bed_shows_its_own_patient_as_commanded()
                self.kill()
                self.check_the_disk()
        finally:
            self.no_sync.stop()
            self.temporary.cleanup()

    # The bed's surroundings

    def config(self):
        return Config().changed({"limits": {"tachy_bpm": self.configured_tachy}})

    def send(self, message):
        if isinstance(message, Admission):
            self.admission = message
            if self.recorder:
                self.recorder.close()
            self.recorder = None if message.standby or not self.has_device else Recorder(self.folder, message.info)
            if self.recorder:
                self.recorder.open(message, lambda notice: None)
        else:
            self.told.append((self.admission, message))
            if self.recorder:
                self.recorder.handle(message)

    def start(self, has_device):
        self.has_device = has_device
        earlier = resume(self.folder, BedSettings("bed", "rig", self.configured), False, self.folder).earlier
        clocks = {"clock": lambda: self.now, "utc": lambda: self.now + self.utc_offset}
        kept = {"folder": self.folder, "earlier": earlier, "stands_in": not has_device, "latch": True}
        info = info_of() if has_device else STAND_IN
        self.watch = Bed("bed", self.configured, info, self.config(), self.send, screen=False, **kept, **clocks)
        self.watch.begin()
        self.watch.register.save()

    def kill(self):
        """Nothing more is written."""
        self.watch.register.close()
        if self.recorder:
            self.recorder._writer.close()
        self.recorder = None

    def do(self, command):
        obey(self.watch, command, "nurse", self.watch.view.stay)
        self.watch.register.save()

    def wait(self, seconds):
        self.now += seconds
        self.watch.receive(None)

    def admitted(self, patient_id, *, by_hand):
        self.patient = Patient(len(self.stays), patient_id, by_hand)
        self.stays.append(self.patient)

    def text(self):
        self.texts += 1
        return f"<{self.patient.number}>{self.texts}"

    # What can happen

    @initialize(has_device=st.booleans())
    def boot(self, has_device):
        self.start(has_device)

    @rule(has_id=st.booleans())
    def admit(self, has_id):
        patient_id = f"H{len(self.stays)}" if has_id else None
        self.do(commands.Admit(patient_id))
        self.admitted(patient_id, by_hand=True)

    @precondition(lambda self: self.patient)
    @rule()
    def discharge(self):
        self.do(commands.Discharge())
        self.patient = None

    @precondition(lambda self: self.patient)
    @rule(some=st.lists(st.sampled_from(COMMANDS), min_size=1, max_size=4))
    def give_commands(self, some):
        for what in some:
            self.command(what)

    def command(self, what):
        patient = self.patient
        if what == "limit":
            patient.tachy_bpm = 200.0 + patient.number
            self.do(commands.SetLimits({"tachy_bpm": patient.tachy_bpm}))
        elif what in ("qtc", "reset"):
            patient.qtc_ms = 600.0 + patient.number if what == "qtc" else None
            self.do(commands.SetBaselineQtc(patient.qtc_ms) if patient.qtc_ms else commands.ResetBaseline())
        elif what == "relearn" and self.has_device:
            self.do(commands.Relearn())
        elif what == "dose":
            patient.dose = self.text()
            self.do(commands.Dose(patient.dose))
        elif what == "mark":
            patient.marks.append(self.text())
            self.do(commands.Mark(patient.marks[-1]))
        elif what == "lead" and self.has_device:
            patient.qt_lead = 2
            self.do(commands.SetQtLead(2))
        elif what == "acknowledge" and self.watch.view.shown_alarms:
            patient.unseen_vf = False
            self.do(commands.Acknowledge(tuple(each.name for each in self.watch.view.alarms)))

    @precondition(lambda self: self.has_device)
    @rule(in_vf=st.booleans())
    def play(self, in_vf):
        samples = signal(in_vf) + OFFSET_MV * (self.patient.number if self.patient else -1)
        if self.patient and in_vf:
            self.patient.has_had_vf = True
        for block in np.split(samples, len(samples) // FS):
            self.now += 1
            self.watch.receive(Arrival(Block(block), self.now))
        self.watch.register.save()  # as the ward does several times a second
        if self.patient:
            self.patient.unseen_vf = self.has_unseen_vf()

    @precondition(lambda self: self.has_device)
    @rule(seconds=st.sampled_from([5, 400, 72 * 3600]))
    def unplug_for(self, seconds):
        self.watch.receive(Arrival(Notice("no_data", True, "unplugged"), self.now))
        self.wait(seconds)
        self.watch.receive(Arrival(Gap(seconds * FS), self.now))

    @rule()
    def lose_or_find_the_device(self):
        self.watch.disconnect()
        self.has_device = not self.has_device
        self.watch.connect(info_of() if self.has_device else STAND_IN, self.config(), stands_in=not self.has_device)
        self.watch.begin()

    @precondition(lambda self: self.has_device)
    @rule(times=st.integers(1, 3), meanwhile=st.sampled_from(COMMANDS))
    def break_the_engine(self, times, meanwhile):
        with patch.object(Monitor, "skip", side_effect=ZeroDivisionError):
            for _ in range(times):
                self.watch.receive(Arrival(Gap(1), self.now))
                self.watch.keep_time()
        if self.patient:
            self.command(meanwhile)

    @rule(new_id=st.booleans(), tachy_bpm=st.sampled_from([140.0, 150.0]))
    def reload(self, new_id, tachy_bpm):
        self.configured_tachy = tachy_bpm
        if new_id:
            self.configured = f"F{len(self.stays)}"
            self.admitted(self.configured, by_hand=False)
        reconfigure(self.watch, self.config().limits, self.configured, True, "engineer")
        self.watch.register.save()

    @rule(
        has_device=st.booleans(),
        is_killed=st.booleans(),
        new_id=st.sampled_from([False, False, False, True]),
        clock_step_s=st.sampled_from([1, 1000, -5000]),
    )
    def restart(self, has_device, is_killed, new_id, clock_step_s):
        if not is_killed:
            self.watch.finish()
            self.watch.register.save()
        self.kill()
        self.utc_offset += clock_step_s
        if new_id:
            self.configured = f"F{len(self.stays)}"
            self.admitted(self.configured, by_hand=False)
        self.start(has_device)

    # What must hold

    def stays_on_disk(self):
        return list(filter(is_stay, (folder / STAY for folder in folders_of(self.folder, "bed"))))

    def has_unseen_vf(self):
        return any(each.alarm.kind == "vf" and not each.acknowledged for each in self.watch.view.alarms)

    @invariant()
    def the_bed_shows_its_own_patient_as_commanded(self):
        view, patient = self.watch.view, self.patient or Patient(-1, None, by_hand=True)
        assert (view.standby, view.patient, self.admission.patient) == (self.patient is None, patient.id, patient.id)
        assert view.config.limits.tachy_bpm == (patient.tachy_bpm or self.configured_tachy)
        assert view.config.qt.lead == (patient.qt_lead if self.has_device else None)
        marks = [entry.title for entry in reversed(view.history.entries()) if entry.what == "mark"]
        assert marks == [f"Mark: {text}" for text in patient.marks]
        assert patient.has_had_vf or not any(each.alarm.kind == "vf" for each in view.alarms)
        assert self.has_unseen_vf() or not patient.unseen_vf
        if not self.watch._monitor.failure:
            engine = self.watch._monitor._monitor
            status = engine.status()
            assert engine.config == view.config
            assert (status.dose and status.dose.text) == patient.dose
            assert status.baseline.qtc_ms == patient.qtc_ms

    @invariant()
    def each_message_went_out_under_its_patient(self):
        for admission, message in self.told:
            if admission.standby:
                assert not isinstance(message, Given)
                assert not isinstance(message, Reported) or message.event.kind == "fault"
                continue
            folder = admission.journal.create()
            patient = self.stays[self.stays_on_disk().index(folder)]
            assert admission.patient == patient.id
            if isinstance(message, Given) and isinstance(message.item, Block):
                assert round(np.median(message.item.samples) / OFFSET_MV) == patient.number
            elif isinstance(message, Noted) and "<" in message.text:
                assert f"<{patient.number}>" in message.text
            elif isinstance(message, Announced) and message.annunciation.alarm.kind == "vf":
                assert patient.has_had_vf
            elif isinstance(message, Tick):
                assert message.baseline_state.get("qtc_ms") in (None, 600 + patient.number)
                assert message.config.limits.tachy_bpm in (140, 150, 200 + patient.number)
        self.told.clear()

    def check_the_disk(self):
        stays = [StoredStay(folder) for folder in self.stays_on_disk()]
        assert [(stay.patient, stay.is_open) for stay in stays] == [(p.id, p is self.patient) for p in self.stays]
        recordings = sorted(path.parent for path in self.folder.glob("*/ecg.dat"))
        assert sorted(each for stay in stays for each in stay.recordings()) == recordings
        for stay, patient in zip(stays, self.stays, strict=True):
            done = [entry for entry in stay.entries if entry["entry"] == "command"]
            assert {entry["who"] for entry in done} <= {"nurse"}
            assert [each["command"]["text"] for each in done if each["command"]["do"] == "mark"] == patient.marks
            assert stay.damaged_lines == 0
            if stay.recordings():
                joined = JoinedRecording(stay)
                assert patient.has_had_vf or not any(isinstance(e, Alarm) and e.kind == "vf" for e in joined.events())
                for part, _ in joined._parts:
                    samples = part.samples(part.info.start_sample, part.end_sample)
                    assert part.patient == patient.id
                    assert set(np.rint(samples[np.isfinite(samples)] / OFFSET_MV)) <= {patient.number}


TestWard = Ward.TestCase
TestWard.settings = settings(max_examples=40, stateful_step_count=25, suppress_health_check=list(HealthCheck))


STORIES = {  # which chance may miss. Each ends with a `kill -9` and a restart
    "an admission by hand": [("admit", True)],
    "an admission while a resumed bed waits for its device": [
        ("give_commands", ["limit", "qtc"]),
        ("restart", False, False, False, 1),
        ("admit", True),
        ("lose_or_find_the_device",),
    ],
    "a limit while the engine awaits its restart": [("break_the_engine", 3, "limit"), ("play", False)],
    "a VF that nobody has acknowledged": [("play", True)],
}


@pytest.mark.parametrize("story", STORIES)
def test_a_patient_is_kept_apart_and_nothing_is_lost_after(story):
    ward = Ward()
    try:
        for name, *arguments in [("boot", True), *STORIES[story]]:
            getattr(ward, name)(*arguments)
            ward.the_bed_shows_its_own_patient_as_commanded()
            ward.each_message_went_out_under_its_patient()
        assert ward.patient.unseen_vf == ("VF" in story)
    finally:
        ward.teardown()
