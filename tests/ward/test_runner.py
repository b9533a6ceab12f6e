"""The bed with its threads: one part's trouble is an alarm, and never another part's."""

import errno
import json
import math
import shutil
import threading
from concurrent.futures import Future
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from qtvlive.alarms.annunciator import Annunciation
from qtvlive.alarms.tracker import FIRST_ID
from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.events import Beat
from qtvlive.monitor import Monitor
from qtvlive.outputs.base import Admission, Announced, Lost, Reported, Stamp, Tick
from qtvlive.outputs.console import SharedOutput
from qtvlive.outputs.lines import JsonLines
from qtvlive.outputs.recorder import Recorder
from qtvlive.sources.demo import Episode
from qtvlive.store import files
from qtvlive.store.layout import stays_at
from qtvlive.store.stay import StoredStay
from qtvlive.stream import Action, Block, Gap
from qtvlive.ward import commands, delivery, intake, missing, supervision
from qtvlive.ward.admissions import Bed
from qtvlive.ward.runner import Runner, Setup
from qtvlive.ward.ward import Ward
from tests.outputs.driving import alarm
from tests.ward.rig import FS, PATIENCE_S, Collector, Live, Stored, ecg, info_of, new_bed, running, wait_until

VF = Episode("vf", 20)


def failed(error):
    (attempt := Future()).set_exception(error)
    return attempt


def replay(source, *outputs, speed=math.inf):
    with running(new_bed(source, *outputs, speed=speed)) as bed:
        assert bed.finished.wait(PATIENCE_S)
    return bed


@pytest.mark.parametrize("speed", [97.0, math.inf])
def test_a_replay_at_any_speed_gives_the_engines_own_events(speed):
    samples, seen, monitor = ecg(40, VF), Collector(), Monitor(FS, 2, lead_names=["II", "V5"])
    bed = replay(Stored(samples), seen, speed=speed)
    assert seen.events == monitor.push(samples) + monitor.finish()
    assert seen.alarms("vf")
    assert (bed.problems, seen.closings) == ([], 1)


def test_a_live_sources_small_blocks_flags_and_gaps_reach_the_engine_as_they_came():
    samples, source, seen, monitor = ecg(30), Live(), Collector(), Monitor(FS, 2, lead_names=["II", "V5"])
    source.silent, expected = True, []
    for first in range(0, len(samples), 10):
        block = samples[first : first + 10]
        flags = np.ones(block.shape, bool) if 10 * FS < first < 14 * FS else None
        source.feed(Gap(10) if first % 1000 == 500 else Block(block, flags))
        expected += monitor.skip(10) if first % 1000 == 500 else monitor.push(block, flags)
    with running(new_bed(source, seen)) as bed:
        wait_until(lambda: bed.view.time_s == 30)
    assert [event for event in seen.events if getattr(event, "id", 0) < FIRST_ID] == expected + monitor.finish()
    assert seen.alarms("lead_off")


def test_a_file_that_breaks_off_keeps_its_beats_and_says_why():
    seen, error = Collector(), InputError("100.dat is cut short; copy it again")
    bed = replay(Stored(ecg(20), error), seen)
    assert sum(isinstance(event, Beat) for event in seen.events) > 20
    assert [alarm.detail for alarm in seen.alarms("no_data")] == [str(error)]
    assert bed.problems == [error]


def test_an_error_that_ends_a_replay_is_a_fault_in_its_outputs(monkeypatch):
    monkeypatch.setattr(Bed, "receive", lambda *_: 1 / 0)
    seen = Collector()
    bed = replay(Stored(ecg(20)), seen)
    assert seen.alarms("fault")[0].detail.startswith("monitoring has stopped: ZeroDivisionError")
    assert [type(problem) for problem in bed.problems] == [ZeroDivisionError]


def test_a_live_source_that_raises_is_a_fault_and_is_started_again(monkeypatch):
    monkeypatch.setattr(intake, "RETRY_S", 0.01)
    source, seen = Live(), Collector()
    source.feed(KeyError("frame"))
    source.feed(ecg(40, VF))
    with running(new_bed(source, seen)):
        wait_until(lambda: seen.alarms("vf"))
    assert [alarm.phase for alarm in seen.alarms("fault")] == ["raised", "cleared"]
    assert source.closed


def test_a_command_that_raises_is_a_fault_and_the_bed_goes_on():
    source, seen = Live(), Collector()
    with running(new_bed(source, seen)) as bed:
        bed.command(lambda _: 1 / 0)
        wait_until(lambda: seen.alarms("fault"))
        source.feed(ecg(40, VF))
        wait_until(lambda: seen.alarms("vf"))
    assert "a command failed: ZeroDivisionError" in bed.problems[0]


@pytest.mark.parametrize(
    ("method", "error", "kind"),
    [
        ("open", OSError(errno.EACCES, "Permission denied"), "link"),
        ("handle", OSError(errno.ENOSPC, "No space left on device"), "link"),
        ("handle", TypeError("a bug"), "fault"),
        ("adjust", TypeError("a bug"), "fault"),
    ],
)
def test_an_output_that_fails_is_an_alarm_in_the_others(method, error, kind):
    def fail(*_):
        raise error

    source, broken, seen = Live(), Collector(), Collector()
    setattr(broken, method, fail)
    source.feed(ecg(40, VF))
    with running(new_bed(source, broken, seen)):
        wait_until(lambda: seen.alarms("vf") and seen.alarms(kind))
    assert "Collector" in seen.alarms(kind)[0].detail


def test_a_stuck_output_holds_up_no_live_bed_and_loses_no_alarm(monkeypatch):
    monkeypatch.setattr(delivery, "LIVE_QUEUE", 20)
    source, stuck, release = Live(), Collector(), threading.Event()
    stuck.open = lambda *_: release.wait(PATIENCE_S)
    with running(new_bed(source, stuck)) as bed:
        source.feed(ecg(40, VF))
        wait_until(lambda: {"vf", "link"} <= {each.alarm.kind for each in bed.view.alarms})
        release.set()
        wait_until(lambda: stuck.alarms("vf"))
    assert any(isinstance(message, Lost) for message in stuck.messages)


def test_an_idle_output_gets_an_alarm_at_once_and_the_ticks_before_it():
    source, idle = Live(), Collector()
    idle.wants, idle.idle_until = (Announced, Tick), math.inf
    with running(new_bed(source, idle)) as bed:
        wait_until(lambda: bed.view.time_s > 0.1)
        source.feed(ecg(40, VF))
        wait_until(lambda: any(isinstance(message, Announced) for message in idle.messages))
    assert isinstance(idle.messages[0], Tick)


def test_a_stored_source_waits_for_a_slow_output(monkeypatch):
    monkeypatch.setattr(delivery, "STORED_QUEUE", 2)
    samples, seen, monitor = ecg(40), Collector(), Monitor(FS, 2, lead_names=["II", "V5"])
    replay(Stored(samples), seen)
    assert seen.events == monitor.push(samples) + monitor.finish()


def test_a_bed_that_hangs_is_a_fault_in_its_outputs_until_it_runs_again(monkeypatch):
    monkeypatch.setattr(supervision, "STALLED_S", 0.7)
    seen, release = Collector(), threading.Event()
    with running(new_bed(Live(), seen)) as bed:
        wait_until(lambda: seen.admissions)
        bed.command(lambda _: release.wait(PATIENCE_S))
        wait_until(lambda: bed.report_stall() or seen.alarms("fault"))
        release.set()
        wait_until(lambda: bed.report_stall() or seen.alarms("fault")[-1].phase == "cleared")
    assert seen.alarms("fault")[0].detail == "the analysis is not responding"


def test_a_device_that_is_missing_alarms_until_it_is_plugged_in(monkeypatch):
    monkeypatch.setattr(missing, "RETRY_S", 0.05)
    before, after, source = Collector(), Collector(), Live()
    source.feed(ecg(20))

    def open_again():
        if not before.alarms("no_data"):
            raise InputError("still no port")
        return Setup(source, Config(), [after])

    setups = missing.until_open("serial:COM3", open_again, failed(InputError("no port COM3")), [before], Config())
    with running(Runner("bed1", "p1", setups)):
        wait_until(lambda: any(isinstance(event, Beat) for event in after.events))
    assert before.alarms("no_data")[0].detail == "no port COM3"
    assert after.admissions[0].patient == "p1"


def test_the_samples_that_wait_when_a_patient_is_admitted_stay_with_the_last_one():
    source, seen, release = Live(), Collector(), threading.Event()
    source.silent = True
    with running(new_bed(source, seen, patient="old")) as bed:
        held = threading.Event()
        bed.command(lambda _: held.set() or release.wait(PATIENCE_S))
        assert held.wait(PATIENCE_S)
        for block in np.split(ecg(40), 200):
            source.feed(block)
        bed.command(lambda watch: watch.admit("new", "nurse"))
        release.set()
        wait_until(lambda: len(seen.admissions) == 2)
    assert seen.admissions[1].info.start_sample == 40 * FS


def test_an_output_that_is_opened_again_gets_the_patient_whose_messages_it_is_taking(monkeypatch):
    monkeypatch.setattr(delivery, "REOPEN_AFTER_S", 0.0)
    slow, release, failures = Collector(), threading.Event(), [OSError("down")]

    def handle(message):
        if failures:
            release.wait(PATIENCE_S)
            raise failures.pop()

    slow.handle = handle
    with running(new_bed(Live(), slow, patient="old")) as bed:
        wait_until(lambda: bed.view.time_s > 0.1)
        bed.carry_out(commands.Admit("new"), "nurse")
        release.set()
        wait_until(lambda: len(slow.admissions) == 3)
    assert [each.patient for each in slow.admissions] == ["old", "old", "new"]


@pytest.mark.parametrize("wants", [(Reported,), (Announced,), (Reported, Announced)])
def test_an_output_that_is_opened_again_is_told_of_the_alarms_that_are_on(monkeypatch, wants):
    monkeypatch.setattr(delivery, "REOPEN_AFTER_S", 0.0)
    output, stamp = Collector(), Stamp(0, 0.0, 0.0)
    output.wants, output.open = wants, Mock(side_effect=[None, OSError("down"), None])
    vf, over, latched = alarm("vf", 1), alarm("tachy", 2), alarm("vt", 3, cleared_s=2.0)

    def named(alarm, state, **how):
        return Annunciation(alarm, state, episode=alarm.kind, **how)

    standing = [named(vf, "active", acknowledged=True), named(latched, "latched")]
    line = delivery.Delivery(output, Mock())
    line.use(output, live=False)
    line.send(Admission(info_of(), Config(), "bed1", "old", stamp))
    line.send(Announced(stamp, named(alarm("asystole", 9), "active")))
    line.send(Admission(info_of(), Config(), "bed1", "new", stamp))
    ended = named(alarm("tachy", 2, cleared_s=2.0), "inactive")
    for each in (named(vf, "active"), named(over, "active"), ended, *standing):
        line.send(Announced(stamp, each))
    line.send(Tick(later := Stamp(2500, 10.0, 10.0), None, None, "no data", {}))
    line.close()
    line.closed.result(PATIENCE_S)
    expected = [Reported(later, vf), *(Announced(later, each, again=True) for each in standing)]
    assert output.messages[Announced in wants :] == [each for each in expected if isinstance(each, wants)]


def test_a_command_that_a_hung_bed_does_not_take_up_is_refused_and_never_done(monkeypatch):
    monkeypatch.setattr("qtvlive.ward.runner.ANSWER_S", 0.1)
    release = threading.Event()
    with running(new_bed(Live(), patient="old")) as bed:
        bed.command(lambda _: release.wait(PATIENCE_S))
        with pytest.raises(InputError, match="nothing was done"):
            bed.carry_out(commands.Admit("new"), "nurse")
        release.set()
    assert bed.view.patient == "old"


def test_a_command_that_cannot_be_stored_holds_but_is_not_accepted_until_the_disk_works(tmp_path):
    (tmp_path / "disk").touch()
    with running(new_bed(Live(), folder=tmp_path / "disk" / "stays")) as bed:
        done = bed.carry_out(commands.Admit("P2"), "nurse")
        with pytest.raises(OSError, match="in force, but a restart would lose it"):
            bed.stored(done)
        wait_until(lambda: [each.alarm.kind for each in bed.view.alarms] == ["storage"])
        (tmp_path / "disk").unlink()
        assert bed.stored(done) == "New patient: P2"
        wait_until(lambda: not bed.view.alarms)
    bed.register.close()
    stays = [StoredStay(folder) for folder in stays_at(tmp_path / "disk" / "stays")]
    assert [(stay.patient, stay.is_open) for stay in stays] == [(None, False), ("P2", True)]


def test_a_filling_disk_is_warned_of_until_there_is_room_again(tmp_path, monkeypatch):
    disk, seen = SimpleNamespace(free=5e8), Collector()
    monkeypatch.setattr(shutil, "disk_usage", lambda _: disk)
    monkeypatch.setattr("qtvlive.ward.ward._DISK_EVERY_S", 0.05)
    ward = Ward([new_bed(Live(), seen, folder=tmp_path)], SharedOutput(1, "utf-8"))
    thread = threading.Thread(target=ward.run)
    thread.start()
    try:
        wait_until(lambda: any("The disk is filling" in getattr(each, "text", "") for each in seen.messages))
        assert ("0.50 GB" in ward.warning, seen.alarms("storage")) == (True, [])
        disk.free = 5e9
        wait_until(lambda: ward.warning is None)
    finally:
        ward.stop()
        thread.join()


def test_a_dose_that_a_replay_carries_is_in_its_event_list():
    with running(new_bed(Stored(ecg(2), Action("mark_dose", {"text": "sotalol"}), ecg(2)), speed=math.inf)) as bed:
        assert bed.finished.wait(PATIENCE_S)
    assert [(entry.time_s, entry.title) for entry in bed.view.history.entries()] == [(2, "Dose: sotalol")]


def test_a_bed_that_never_gets_its_device_leaves_a_folder_only_if_a_restart_needs_it(tmp_path):
    def run(patient, *given):
        setups = missing.until_open(
            "serial:COM3", Mock(side_effect=OSError), failed(InputError("no port")), [], Config()
        )
        with running(Runner("bed1", patient, setups, folder=tmp_path)) as bed:
            wait_until(lambda: bed.view.alarms)
            for command in given:
                bed.carry_out(command, "nurse")
        assert bed.save() == ""
        bed.register.close()
        return [StoredStay(folder).patient for folder in stays_at(tmp_path)]

    assert (run("P1"), list(tmp_path.iterdir())) == ([], [])
    assert run("P2", commands.SetLimits({"vt_bpm": 120})) == ["P2"]
    assert run("P3") == ["P2", "P3"]


def test_a_disk_that_hangs_under_one_bed_is_its_alarm_and_holds_up_nothing_of_the_others(tmp_path, monkeypatch):
    release, write = threading.Event(), files._write_all

    def hanging(file, data):
        if "hung_" in str(file.name):
            release.wait(PATIENCE_S)
        write(file, data)

    monkeypatch.setattr(files, "_write_all", hanging)
    monkeypatch.setattr("qtvlive.ward.runner.PATIENCE_S", 0.5)
    names, seen = ["hung", "a", "b"], Collector()
    beds = [new_bed(Live(), Recorder(tmp_path, info_of()), seen, name=name, folder=tmp_path) for name in names]
    with running(*beds) as hung:
        for bed in beds:
            bed.setup.source.feed(ecg(40, VF))
        wait_until(lambda: len(seen.alarms("vf")) == 3 and seen.alarms("storage"))
        wait_until(lambda: sum(path.stat().st_size >= 40 * FS * 8 for path in tmp_path.glob("*/ecg.dat")) == 2)
        assert [each.alarm.detail for each in hung.view.alarms if each.alarm.kind == "storage"] == [
            "cannot write the stay's journal: the disk does not answer"
        ]
        release.set()
        wait_until(lambda: seen.alarms("storage")[-1].phase == "cleared")
    for bed in beds:
        bed.register.close()


def test_a_ward_needs_no_thread_for_a_bed():
    before = set(threading.enumerate())  # an earlier test's ward leaves one asleep for half a minute
    with running(*(new_bed(Live(), name=str(number)) for number in range(24))) as first:
        wait_until(lambda: first.view.time_s > 0.02)
        assert sum(not thread.name.startswith("worker") for thread in set(threading.enumerate()) - before) < 11


def test_every_output_names_the_patient_from_the_moment_of_an_answer(tmp_path):
    source, reopened = Live(), Collector()
    reopened.wants = (Reported,)  # as LSL, whose streams are named once
    with (tmp_path / "lines").open("w") as file:
        lines = JsonLines(SharedOutput(file.fileno(), "utf-8"), SharedOutput(2, "utf-8"))
        with running(new_bed(source, lines, reopened, patient="A")) as bed:
            for item in (ecg(10), Gap(400 * FS), ecg(20, Episode("vf", 10))):
                source.feed(item)
            wait_until(lambda: reopened.alarms("vf"))
            bed.carry_out(commands.Confirm(), "nurse")
    told = [json.loads(line) for line in (tmp_path / "lines").read_text().splitlines()]
    assert [(each["phase"], each["patient"]) for each in told if each.get("kind") == "identity"] == [
        ("raised", None),
        ("cleared", "A"),
    ]
    assert [each.patient for each in reopened.admissions] == ["A", None, "A"]
    assert [each.phase for each in reopened.alarms("vf")] == ["raised", "raised"]
