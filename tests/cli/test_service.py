"""A ward as real processes: the service, screens that come and go, commands, and `kill -9`."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import termios
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from qtvlive.cli import main
from qtvlive.errors import InputError
from qtvlive.sources import resolve
from qtvlive.store.layout import stays_at
from qtvlive.store.stay import StoredStay
from qtvlive.ward.control import client
from tests.cli.test_monitor import _kernels, on_terminal, process  # noqa: F401
from tests.live_helpers import qtvlive, source_of
from tests.outputs.mllp_receiver import Receiver, acknowledgement
from tests.recording.live_patient import ENTRY
from tests.recording.stored import stored_events
from tests.ward.rig import PATIENCE_S, wait_until

ROOT = Path(__file__).parents[2]
WITH_PATIENT = [sys.executable, "-m", "tests.recording.live_patient", "monitor"]  # asystole, then tachycardia
ATTACH = [sys.executable, "-m", "qtvlive", "attach"]
BED = '[[beds]]\nname = "{}"\nsource = "patient"\npatient = "{}"\n'


class Service:
    def __init__(self, folder, stack, capfd):
        self.folder, self.config, self._stack, self._capfd = folder / "stays", folder / "ward.toml", stack, capfd

    def start(self, config=None):
        if config:
            self.config.write_text(config)
        options = ["--plain", "--latch", "--config", self.config, "--record", self.folder, "--resume", self.folder]
        self.child = self._stack.enter_context(process([*WITH_PATIENT, *options], cwd=ROOT, stdout=subprocess.DEVNULL))
        wait_until(lambda: any(each.beds for each in client.running()))

    def kill(self):
        self.child.kill()
        self.child.wait()

    def run(self, *arguments, status=0):
        self._capfd.readouterr()
        assert main(list(map(str, arguments))) == status
        return "".join(self._capfd.readouterr())

    def bed(self, name="A"):
        return next(bed for bed in map(json.loads, self.run("status", "--json").splitlines()) if bed["bed"] == name)

    def alarms(self, kind):
        return [alarm for alarm in self.bed()["alarms"] if alarm["kind"] == kind]


@pytest.fixture
def service(tmp_path, monkeypatch, capfd):
    with ExitStack() as stack:
        monkeypatch.setenv("QTVLIVE_SOCKET", f"{stack.enter_context(tempfile.TemporaryDirectory())}/s")
        yield Service(tmp_path, stack, capfd)


def test_screens_come_and_go_and_outlast_the_service(service):
    service.start(BED.format("A", "P1"))
    wait_until(lambda: [alarm["state"] for alarm in service.alarms("asystole")] == ["latched"])
    with on_terminal(ATTACH) as (first, leaving), on_terminal(ATTACH) as (second, staying):
        wait_until(lambda: all([each.shows("ASYSTOLE (ended)") for each in (first, second)]))  # noqa: C419
        staying.send_signal(signal.SIGSTOP)
        os.write(first.ours, b"a")
        wait_until(lambda: first.shows("") and not service.alarms("asystole"))
        staying.send_signal(signal.SIGCONT)
        os.write(first.ours, b"q")
        assert (first.status_of(leaving), first.is_restored()) == (0, True)
        service.run("bed", "A", "admit", "P2")
        wait_until(lambda: second.shows("New patient: P2"))

        second.output = b""
        service.kill()
        wait_until(lambda: second.shows("NO CONNECTION TO THE MONITOR"))
        service.start()
        assert service.bed()["patient"] == "P2"
        wait_until(lambda: second.shows("") and os.write(second.ours, b"xy") and service.bed()["state"] == "standby")
        staying.kill()
    assert "New patient: P3" in service.run("bed", "A", "admit", "P3")


def test_relearning_by_command_is_recorded_and_a_replay_repeats_it(service):
    service.start(BED.format("A", "P1"))
    wait_until(lambda: service.bed()["patient"] == "P1" and service.alarms("asystole"))
    assert "V9" in service.run("bed", "A", "relearn", "V9", status=2)
    assert "learn the beats again" in service.run("bed", "A", "relearn", "1")
    wait_until(lambda: service.alarms("relearning"))
    stay = Path(service.bed()["folder"])
    service.child.terminate()
    service.child.wait()
    recorded = [event for event in stored_events(stay.parent) if getattr(event, "kind", "") == "relearning"]
    replayed = service.run("monitor", stay.parent, "--speed", "max", "--json", "--no-record").splitlines()
    replayed = [json.loads(line) for line in replayed if '"relearning"' in line]
    assert [(each["time_s"], each["detail"]) for each in replayed[:1]] == [(recorded[0].time_s, recorded[0].detail)]


def test_what_was_accepted_outlasts_kill_9_and_the_file_overrides_no_admission(service):
    with Receiver() as receiver:
        hl7 = f'[outputs.hl7]\nhost = "127.0.0.1"\nport = {receiver.start().port}\n'
        service.start(BED.format("A", "P1") + hl7)
        wait_until(lambda: service.bed()["patient"] == "P1")
        service.run("bed", "A", "admit", "P2")
        service.run("bed", "A", "dose", "sotalol", "80", "mg")
        service.run("bed", "A", "set", "brady_bpm=50", "paced=true", "on=svt,r_on_t")
        assert "give a value from 15 to 100" in service.run("bed", "A", "set", "brady_bpm=500", status=2)
        service.kill()
        service.start()
        wait_until(lambda: [alarm["state"] for alarm in service.alarms("asystole")] == ["latched"])
        wait_until(lambda: service.bed()["dose"])
        bed, (asystole,) = service.bed(), service.alarms("asystole")
        assert (bed["state"], bed["patient"], bed["dose"]["text"]) == ("admitted", "P2", "sotalol 80 mg")
        assert [bed["limits"][key] for key in ("brady_bpm", "paced", "on")] == [50, True, ["svt", "r_on_t"]]
        assert wait_until(lambda: receiver.accepted[-1].field("PID", 3).startswith("P2"))
    stay = Path(bed["folder"])
    wait_until(lambda: any(entry.get("state") == "latched" for entry in StoredStay(stay).entries))
    service.kill()
    service.start(BED.format("A", "P1").replace('"patient"', '"serial:/nowhere"'))
    restored = wait_until(lambda: service.alarms("asystole"))
    assert [(alarm["name"], alarm["state"]) for alarm in restored] == [(asystole["name"], "latched")]
    assert "Acknowledged: Asystole" in service.run("bed", "A", "acknowledge", asystole["name"])
    service.config.write_text(BED.format("A", "P1"))
    service.run("bed", "A", "discharge")
    service.kill()
    service.start()
    assert (service.bed()["state"], service.bed()["alarms"]) == ("standby", [])
    wait_until(lambda: "a heartbeat is seen" in service.run("status"))
    service.kill()
    service.start(BED.format("A", "P3"))
    wait_until(lambda: service.bed()["patient"] == "P3")  # a command meant for the standby before is rightly refused
    service.run("bed", "A", "mark", "here")
    listed = map(json.loads, service.run("stays", service.folder, "--json").splitlines())
    assert [(each["patient"], each["state"]) for each in listed] == [
        ("P1", "discharged"),
        ("P2", "discharged"),
        (None, "discharged"),  # since the source changed
        ("P3", "open"),
    ]
    service.run("report", stay)
    assert "Dose: sotalol 80 mg" in (stay / "report.html").read_text(encoding="utf-8")


def test_a_reload_changes_one_bed_adds_another_and_disturbs_none(service):
    service.start(BED.format("A", "P1") + BED.format("B", "P2"))
    before = service.bed("A")
    service.config.write_text(BED.format("A", "P1") + BED.format("B", "P2") + "limits = {vt_bpm = 900}\n")
    assert "vt_bpm is 900" in service.run("reload", status=2)
    service.config.write_text(BED.format("A", "P1"))
    assert "discharge first" in service.run("reload", status=2)
    service.config.write_text(
        BED.format("A", "P1") + BED.format("B", "P2") + "limits = {vt_bpm = 120}\n" + BED.format("C", "P3")
    )
    assert service.run("reload") == "B: Limits changed in the configuration: vt_bpm 100 to 120\nC: added\n"
    assert [service.bed(name)["limits"]["vt_bpm"] for name in "ABC"] == [100, 120, 100]
    service.config.write_text(
        BED.format("A", "P1") + BED.format("B", "P2") + 'qt_lead = "V5"\n' + BED.format("C", "P4")
    )
    service.run("reload")

    def recordings():
        return [(stay.patient, len(stay.recordings())) for stay in map(StoredStay, stays_at(service.folder))]

    wait_until(lambda: recordings() == [("P1", 1), ("P2", 2), ("P3", 1), ("P4", 1)])
    assert service.bed("A")["stay"] == before["stay"]


def test_a_second_monitor_on_a_bed_in_use_points_to_attach(service):
    service.config.write_text('[[beds]]\nname = "A"\nsource = "serial:/nowhere/ttyUSB0"\n' + BED.format("B", "P2"))
    options = ["--plain", "--config", service.config, "--record", service.folder]
    with process([*WITH_PATIENT, *options], cwd=ROOT, stdout=subprocess.DEVNULL):
        wait_until(lambda: any(each.beds for each in client.running()))
        service.run("bed", "B", "mark")
        assert "qtvlive attach" in service.run("monitor", "serial:/nowhere/ttyUSB0", status=2)
        assert "SIMULATED" in service.run("monitor", "demo", "--duration", "1", "--speed", "max", "--bed", "A")
        again = subprocess.run(
            [*WITH_PATIENT, "patient", "--bed", "B", "--resume", service.folder],
            cwd=ROOT,
            capture_output=True,
            timeout=PATIENCE_S,
        )
        assert (again.returncode, b"qtvlive attach" in again.stderr) == (2, True)


def test_sigterm_ends_it_though_its_terminal_has_stalled(tmp_path):
    with on_terminal([sys.executable, "-m", "qtvlive", "monitor", "--record", str(tmp_path)]) as (terminal, child):
        wait_until(lambda: terminal.shows("Average beat"))
        termios.tcflow(terminal.theirs, termios.TCOOFF)
        child.terminate()
        assert child.wait(PATIENCE_S) == 1
        assert termios.tcgetattr(terminal.theirs) == terminal.modes
    assert '"note":"end"' in next(tmp_path.rglob("notes.jsonl")).read_text()


def test_a_live_bed_whose_reader_leaves_says_that_it_has_stopped():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with process([*WITH_PATIENT, "patient", "--json", "--no-record"], cwd=ROOT, **pipes) as child:
        child.stdout.readline()
        child.stdout.close()
        assert child.wait(PATIENCE_S) == 1
        assert b"monitoring has stopped, as its reader left" in child.stderr.read()


@pytest.mark.parametrize("command", [["status"], ["attach"], ["reload"], ["bed", "A", "discharge"]])
def test_with_no_monitor_a_command_says_so(service, command):
    assert "no monitor of yours is running" in service.run(*command, status=1)


def hl7_to(receiver):
    return f'[outputs.hl7]\nhost = "127.0.0.1"\nport = {receiver.port}\n'


def agrees(service, receiver):
    return sorted(receiver.picture().on().values()) == sorted(alarm["state"] for alarm in service.bed()["alarms"])


def test_the_receiver_comes_to_agree_with_the_monitor_through_a_kill_a_reload_and_a_stop(service):
    with Receiver() as receiver:
        service.start(BED.format("A", "P1") + hl7_to(receiver.start()))
        wait_until(lambda: service.alarms("tachy") and agrees(service, receiver))
        service.config.write_text(BED.format("A", "P1") + hl7_to(receiver) + "timeout_s = 7\n")
        assert "opened again" in service.run("reload")
        wait_until(lambda: len(StoredStay(Path(service.bed()["folder"])).recordings()) == 2)
        wait_until(lambda: agrees(service, receiver))
        service.kill()
        service.start(BED.format("A", "P1").replace('"patient"', '"serial:/nowhere"') + hl7_to(receiver))
        wait_until(lambda: service.alarms("no_data") and agrees(service, receiver))
        service.run("bed", "A", "acknowledge")
        wait_until(lambda: len(service.bed()["alarms"]) == 2 and agrees(service, receiver))  # no data, and who it is
        service.child.terminate()
        assert service.child.wait(PATIENCE_S) == 0
        heard = receiver.picture()
    assert heard.on() == {}
    assert {each.episode for each in heard.heard if each.phase == "start"} == set(heard.states)


def test_a_reload_that_swaps_two_sources_asks_about_both_beds(service):
    with qtvlive("simulate", "demo", "--as", "olimex", "--tcp", 0) as one, ExitStack() as stack:
        other = stack.enter_context(qtvlive("simulate", "demo", "--as", "olimex", "--tcp", 0))
        sources = [source_of(one), source_of(other)]
        ward = "".join(BED.format(name, f"P{name}").replace('"patient"', '"{}"') for name in "AB")
        service.start(ward.format(*sources))
        wait_until(lambda: all(service.bed(name)["values"]["hr_bpm"] for name in "AB"))
        service.config.write_text(ward.format(*sources[::-1]))
        service.run("reload")
        wait_until(lambda: all(service.bed(name)["patient"] is None for name in "AB") and service.alarms("identity"))
        assert "the same patient, PA" in service.run("bed", "A", "confirm")
        assert "New patient: PC, since" in service.run("bed", "B", "confirm", "PC")
        assert [service.bed(name)["patient"] for name in "AB"] == ["PA", "PC"]


def test_sigterm_is_a_clean_end_with_a_receiver_that_takes_four_seconds(service):
    with Receiver() as receiver:
        receiver.answer = lambda received: time.sleep(4) or acknowledgement(received.id)
        service.start(BED.format("A", "P1") + hl7_to(receiver.start()))
        wait_until(lambda: service.alarms("tachy"))
        service.child.terminate()
        assert service.child.wait(PATIENCE_S) == 0
        receiver.answer = lambda received: acknowledgement(received.id)
        service.start()
        wait_until(lambda: receiver.picture().of("ASYSTOLE") and agrees(service, receiver))


def test_a_device_that_hangs_as_it_is_opened_keeps_no_other_bed_waiting(monkeypatch, capfd):
    release = threading.Event()

    def hang(text, options):
        release.wait(PATIENCE_S)
        raise InputError("it was let go")

    monkeypatch.setattr(resolve, "SOURCES", [ENTRY, *resolve.SOURCES])
    monkeypatch.setattr("qtvlive.sources.live.serial.open_serial", hang)
    monkeypatch.setattr("qtvlive.loops.workers.finish_within", lambda _: release.set() or True)
    assert main(["monitor", "patient", "serial:hung", "--no-record", "--duration", "1"]) == 0
    assert re.search("bed2 .*NO DATA: serial:hung is being opened", capfd.readouterr().out)


def test_the_alarms_of_a_bed_that_is_taken_out_or_renamed_are_still_delivered_and_ended(service):
    with Receiver() as receiver:
        service.start(BED.format("A", "P1") + BED.format("B", "P2") + hl7_to(receiver))
        wait_until(lambda: service.alarms("asystole") and service.bed("B")["time_s"] > 60)
        assert "Not delivered yet" in service.run("bed", "B", "discharge")
        assert "P1 is also in A" in service.run("bed", "B", "admit", "P1")
        service.run("bed", "B", "discharge")
        service.config.write_text(BED.format("A", "P1") + hl7_to(receiver))
        service.run("reload")
        receiver.start()
        wait_until(lambda: {each.patient for each in receiver.picture().of("ASYSTOLE")} == {"P1", "P2"})
        wait_until(lambda: agrees(service, receiver))
        service.kill()
        service.start(
            BED.format("A", "P1").replace('"A"', '"A1"').replace('"patient"', '"serial:/no"') + hl7_to(receiver)
        )
        wait_until(lambda: len(receiver.picture().on()) == 1)


def test_a_bed_that_is_renamed_does_not_bring_back_its_configured_patient(service):
    bed = BED.replace('"patient"', '"serial:/nowhere"')
    service.start(bed.format("A", "P4"))
    service.run("bed", "A", "admit", "P5")
    service.kill()
    service.start(bed.format("A1", "P4"))
    renamed = service.bed("A1")
    assert (renamed["patient"], 'the source of "A"' in renamed["confirm_patient"]) == (None, True)


def test_a_recorded_replay_that_is_killed_in_vf_has_that_alarm_ended_by_the_next_run(service):
    with Receiver() as receiver:
        service.config.write_text(hl7_to(receiver.start()))
        options = ["--config", service.config, "--record", service.folder, "--send-test-data", "--plain"]
        with process(
            [*WITH_PATIENT, "demo", "--start", "26:30", "--speed", "4", *options], cwd=ROOT, stdout=subprocess.DEVNULL
        ):
            wait_until(lambda: receiver.picture().of("V_FIB"))
        assert "active" in receiver.picture().on().values()
        service.run("monitor", "demo", "--duration", "1", *options)
        assert receiver.picture().on() == {}
