"""What `monitor` records, resumes and sends, by its options."""

import json
import re
import shlex
import socket
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from qtvlive.alarms.tracker import FIRST_ID
from qtvlive.cli import main
from qtvlive.config import Config
from qtvlive.events import Window
from qtvlive.outputs import lsl
from qtvlive.outputs.base import Reported
from qtvlive.outputs.recorder import Recorder
from qtvlive.sources import resolve
from qtvlive.store.layout import folders_of, next_folder
from qtvlive.store.past import past_of
from qtvlive.store.recording import Recording
from qtvlive.store.writer import describe
from qtvlive.stream import Action
from tests.outputs.driving import UTC, Driver, source_info
from tests.outputs.mllp_receiver import Receiver
from tests.recording.live_patient import ENTRY

QUICK_BASELINE = "[window]\nlength_s = 30\nmin_pairs = 10\n[warnings]\nbaseline_s = 30\nmin_pairs = 10\n"


@pytest.fixture
def monitor(tmp_path, monkeypatch, capfd):
    """Runs in a folder of its own. Returns all that was printed."""
    monkeypatch.setattr(resolve, "SOURCES", [ENTRY, *resolve.SOURCES])
    monkeypatch.setattr("qtvlive.store.layout.user_data_path", lambda name, **_: tmp_path / "data" / name)
    monkeypatch.chdir(tmp_path)

    def run(arguments, settings=None, status=0):
        if settings:
            path = tmp_path / f"{len(list(tmp_path.iterdir()))}.toml"
            path.write_text(settings)
            arguments += f" --config {path}"
        duration = [] if "--duration" in arguments else ["--duration", "3"]
        speed = ["--speed", "max"] if arguments.startswith("demo") else []
        assert main(["monitor", *shlex.split(arguments), *duration, *speed]) == status
        return "".join(capfd.readouterr())

    return run


def recordings(folder):
    return sorted(
        (Recording(path.parent) for path in folder.rglob("recording.json")), key=lambda each: each.started_utc
    )


def actions(recording):
    return {note.fields["name"]: note.fields["arguments"] for note in reversed(recording.notes_of("action"))}


@pytest.mark.parametrize(
    ("arguments", "settings", "place"),
    [
        ("patient", None, "data/qtvlive/recordings"),
        ("patient --no-record", '[outputs]\nrecord = "set"', None),
        ("patient", "[outputs]\nrecord = false", None),
        ("patient", '[outputs]\nrecord = "set"', "set"),
        ("patient --record given", "[outputs]\nrecord = false", "given"),
        ("demo", None, None),
        ("demo --record given", None, "given"),
    ],
)
def test_live_sources_alone_are_recorded_unless_told_otherwise(monitor, tmp_path, arguments, settings, place):
    printed = monitor(arguments, settings)
    assert [each.folder.parent for each in recordings(tmp_path)] == ([tmp_path / place] if place else [])
    assert ("recording to" in printed) == bool(place)


def test_a_recording_replays_under_its_own_settings(monitor, tmp_path):
    def events(printed):
        lines = (json.loads(line) for line in printed.splitlines() if line.startswith("{"))
        return [{key: value for key, value in line.items() if key not in ("utc", "source")} for line in lines]

    live = events(monitor("patient --json --duration 60 --qt-method tangent --qt-lead 2", QUICK_BASELINE))
    printed = monitor(f"{recordings(tmp_path)[0].folder} --json --duration 60 --speed max")
    assert any(event.get("qtvi") for event in live)
    assert [event for event in live if event.get("id", 0) < FIRST_ID] == events(printed)
    assert '"source": "live"' not in printed


def test_resume_restores_the_baselines_and_limits_and_marks_the_gap(monitor, tmp_path):
    monitor("patient --duration 90 --record kept --bed ICU --patient P1", QUICK_BASELINE)
    (first,) = recordings(tmp_path)
    printed = monitor(f"patient --resume {first.folder}", QUICK_BASELINE)
    _, second = recordings(tmp_path / "kept")
    assert (second.bed, second.patient, second.continues) == ("ICU", "P1", first.folder)
    assert actions(second) == {"restore_baseline": {"state": first.baseline_state()}}
    assert (second.config.limits.tachy_bpm, second.folder.parent) == (90, first.folder.parent)
    assert first.baseline_state() == second.baseline_state() != recorded_afresh(monitor, tmp_path).baseline_state()
    assert "Resumed after a gap of 0:0" in printed
    assert any("Resumed after a gap" in note.fields["text"] for note in second.notes_of("log"))

    printed = monitor(f"patient --resume {second.folder} --counting paper", QUICK_BASELINE)
    assert "the baselines are learned afresh" in printed
    assert "restore_baseline" not in actions(recordings(tmp_path / "kept")[-1])


def recorded_afresh(monitor, tmp_path):
    monitor("patient --record afresh")
    return recordings(tmp_path / "afresh")[0]


def stored(parent, after_s=0, continues=None, bed="bed1", baseline=None, limits=None, **source):
    """A recording of 20 s with two windows, whose heart rate is `after_s`."""
    info = source_info(**source)
    loose = SimpleNamespace(describe=describe, last_recording=continues)  # as the first release left them
    loose.new_recording = partial(next_folder, parent, bed)
    driver = Driver(Recorder(parent, info), info, bed, "P1", Config(), UTC + after_s, loose)
    driver.give(Action("set_limits", limits or {}))
    driver.give(np.ones((5000, 2)))
    for time_s in (10.0, 20.0):
        driver.send(Reported, Window(time_s, hr_bpm=after_s))
    driver.tick(baseline=baseline)
    driver.output.close()
    return folders_of(parent, bed)[-1]


def test_trends_and_limits_reach_back_over_several_restarts_and_a_day_at_most(tmp_path):
    oldest = stored(tmp_path, -90_000, baseline={"qtvi": 1})
    older = stored(tmp_path, 0, oldest, baseline={"qtvi": 2}, limits={"vt_bpm": 110, "tachy_bpm": 120})
    stored(tmp_path, 100, older, limits={"tachy_bpm": 130})
    stored(tmp_path, 200, bed="bed10")
    past = past_of(Recording(folders_of(tmp_path, "bed1")[-1]))
    assert [(window.time_s, window.hr_bpm) for window in past.windows] == [(-110, 0), (-100, 0), (-10, 100), (0, 100)]
    assert (past.ended_utc, past.baseline_state) == (UTC + 120, {"qtvi": 2})
    assert past.limits == {"vt_bpm": 110, "tachy_bpm": 130}


@pytest.mark.parametrize(
    ("source", "patient", "why"),
    [({}, "P2", 'is of patient "P1"'), ({"kind": "simulated"}, "P1", "one is test data and the other a live patient")],
)
def test_another_patients_baselines_are_never_resumed(monitor, tmp_path, source, patient, why):
    folder = stored(tmp_path / "kept", baseline={"qtvi": 1}, **source)
    assert why in monitor(f"patient --patient {patient} --resume {folder}", status=2)
    printed = monitor(f"patient --patient {patient} --resume kept")
    assert (why in printed, "not resumed" in printed) == (True, True)
    (new,) = (each for each in recordings(tmp_path / "kept") if each.folder != folder)
    assert (new.continues, actions(new)) == (None, {})


def test_the_systemd_units_command_starts_afresh_and_then_resumes_each_bed(monitor, tmp_path):
    unit = (Path(__file__).parents[2] / "devices" / "qtvlive.service").read_text()
    command = re.search(r"^ExecStart=\S+ monitor (.*)$", unit, re.MULTILINE)[1]
    command = re.sub(r"--config \S+", "", command).replace("${STATE_DIRECTORY}", "state")
    ward = "".join(f'[[beds]]\nname = "{name}"\nsource = "patient"\n' for name in ("a/b", "a_b"))
    assert monitor(command, ward).count("has no recording of this bed") == 2
    assert monitor(command, ward).count("Resumed after a gap") == 2
    assert [Recording(each.continues).bed == each.bed for each in recordings(tmp_path)[2:]] == [True, True]
    assert "\nRestart=always\n" in unit


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--resume kept", "needs the source"),
        ("patient --resume nowhere", "there is no folder nowhere"),
        ("patient patient --resume {}", "one bed's recording"),
        ("patient --record {}", "is itself a recording"),
        ("patient --record {}/ecg.dat", "is a file"),
        ("patient --record kept --no-record", "not allowed with"),
    ],
)
def test_wrong_usage_gets_one_line(monitor, tmp_path, arguments, message):
    (line,) = monitor(arguments.format(stored(tmp_path / "kept")), status=2).splitlines()
    assert message in line


@pytest.mark.parametrize("source", ["demo", "patient --simulated", "{} --speed max"])
def test_test_data_is_sent_only_on_request_and_then_marked(monitor, tmp_path, monkeypatch, source):
    monkeypatch.setattr(lsl, "load_pylsl", lambda: pytest.fail("LSL was loaded"))
    source = source.format(stored(tmp_path / "kept"))
    with Receiver() as receiver:
        settings = f'[outputs.hl7]\nhost = "127.0.0.1"\nport = {receiver.start().port}\n'
        assert "nothing is sent by HL7 or LSL" in monitor(source, f"{settings}[outputs.lsl]")
        assert receiver.seen == []
        assert re.search("SIMULATED|REPLAY", monitor(f"{source} --send-test-data", settings))
    assert {each.field("MSH", 11) for each in receiver.accepted} == {"T"}


def test_with_nothing_configured_no_network_socket_is_opened(monitor, monkeypatch):
    opened = []
    make = socket.socket.__init__

    def note(self, *arguments, **options):
        make(self, *arguments, **options)
        opened.extend([self.family] * (self.family != socket.AF_UNIX))

    monkeypatch.setattr(socket.socket, "__init__", note)
    monkeypatch.setattr(lsl, "load_pylsl", lambda: opened.append("LSL"))
    assert "nothing is sent" in monitor("patient --send-test-data")
    assert opened == []


def test_the_receiver_hears_of_a_bed_whose_amplifier_is_missing(monitor, tmp_path):
    with Receiver() as receiver:
        settings = f'[outputs.hl7]\nhost = "127.0.0.1"\nport = {receiver.start().port}\n'
        monitor(f"patient serial:{tmp_path}/unplugged --device cyton --duration 1", settings)
    assert {each.field("PV1", 3) for each in receiver.accepted if "MDC_EVT_COMM_LOST" in each.text} >= {"^^bed2"}


def test_messages_that_were_never_delivered_are_owned_up_to_at_the_end(monitor):
    with Receiver() as never_started:
        settings = f'[outputs.hl7]\nhost = "127.0.0.1"\nport = {never_started.port}\n'
        assert re.search(r"HL7: \d+ alarm and [1-9]\d* value messages were not delivered", monitor("patient", settings))


def test_a_simulated_bed_that_is_down_at_the_start_sends_no_data_like_a_real_one(monitor, tmp_path):
    with Receiver() as receiver:
        settings = f'[outputs.hl7]\nhost = "127.0.0.1"\nport = {receiver.start().port}\n'
        monitor(
            f"patient serial:{tmp_path}/unplugged --device cyton --duration 1 --simulated --send-test-data", settings
        )
    lost = {(each.field("PV1", 3), each.field("MSH", 11)) for each in receiver.accepted if "COMM_LOST" in each.text}
    assert ("^^bed2", "T") in lost


def test_a_recording_without_a_stay_is_resumed_into_one_and_left_as_it_was(monitor, tmp_path):
    old = stored(
        tmp_path / "kept", time.time() - UTC - 60, baseline={"qtvi": 1}, limits={"vt_bpm": 110}, name="patient"
    )
    before = {path: path.read_bytes() for path in old.iterdir()}
    assert "Resumed after a gap" in monitor("patient --patient P1 --resume kept")
    assert "Resumed after a gap" in monitor("patient --patient P1 --resume kept")
    _, first, second = recordings(tmp_path / "kept")
    assert (first.continues, second.continues, second.config.limits.vt_bpm) == (old, first.folder, 110)
    assert {path: path.read_bytes() for path in old.iterdir()} == before


def test_resuming_with_no_record_writes_nothing(monitor, tmp_path):
    monitor("patient --record kept --patient P1")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert "Resumed after a gap" in monitor("patient --resume kept --patient P1 --no-record")
    assert "not resumed" in monitor("patient --resume kept --patient P2 --no-record")
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_a_stay_that_cannot_be_read_gives_its_bed_no_patients_id(monitor, tmp_path):
    monitor("patient --record kept --patient P1")
    next(tmp_path.rglob("stay.jsonl")).write_text("junk\n")
    printed = monitor("patient --resume kept --patient P1")
    assert "WHO IS THIS PATIENT" in printed
    assert "patient P1" not in printed
