"""The control socket, against a real ward in this process."""

import json
import os
import socket
import stat
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from qtvlive.cli import main
from qtvlive.errors import InputError
from qtvlive.outputs.console import SharedOutput
from qtvlive.sources.demo import Episode
from qtvlive.stream import Theirs
from qtvlive.ward import commands
from qtvlive.ward.control import address, client, server, wire
from qtvlive.ward.control.mirror import Mirror
from qtvlive.ward.control.server import Server
from qtvlive.ward.ward import Ward
from tests.recording import hospital
from tests.ward.rig import PATIENCE_S, Collector, Live, ecg, new_bed, running, wait_until


@contextmanager
def serving(*beds):
    with running(*beds), closing(Server(Ward(beds, SharedOutput(1, "utf-8")))) as service:
        service.remark = service.listen()
        service.start()
        yield service


@pytest.fixture
def service():
    with serving(new_bed(Live(), patient="P1")) as service:
        yield service


def exchange(service, data):
    with address.connect(service.path) as link, link.makefile("rb") as replies:
        link.settimeout(PATIENCE_S)
        link.sendall(data)
        return json.loads(replies.readline())


@pytest.mark.parametrize(
    ("command", "lines"),
    [
        (commands.Mark("one\ntwo"), [r"Mark: one\ntwo"]),
        (commands.Dose("one\ntwo"), [r"Dose: one\ntwo"]),
        (commands.Discharge(), [r"Discharged: P\n1"]),
        (commands.Admit("P\n2"), [r"New patient: P\n2", r"P\n2 is also in bed2"]),
    ],
)
def test_only_a_caution_starts_a_new_line_in_an_answer(command, lines):
    with serving(new_bed(Live(), patient="P\n1"), new_bed(Live(), name="bed2", patient="P\n2")) as service:
        wait_until(lambda: all(bed["patient"] for bed in client.ask(service.path, wire.StatusRequest())["beds"]))
        assert client.ask(service.path, wire.Do("bed1", command))["text"].split("\n") == lines


def test_only_its_owner_can_reach_the_socket(service, monkeypatch):
    assert [stat.S_IMODE(path.stat().st_mode) for path in (service.path.parent, service.path)] == [0o700, 0o600]
    monkeypatch.setattr(address, "peer", lambda link: (os.getuid() + 1, None))
    with socket.socket(socket.AF_UNIX) as link:
        link.connect(str(service.path))
        assert "another user's" in wire.Channel(link, 1000).receive()["text"]
    with pytest.raises(PermissionError):
        address.connect(service.path)


def test_a_folder_that_others_can_enter_is_not_used(monkeypatch):
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        monkeypatch.setattr(address, "own_folder", lambda: Path(folder))
        with serving(new_bed(Live())) as service:
            assert "others can reach into" in service.remark
            assert os.listdir(folder) == []


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"hello\n", "not a JSON object"),
        (b"[" * 5000 + b"\n", "not a JSON object"),
        (b"x" * (wire.LONGEST_REQUEST + 1), "longer than"),
        (b'{"version":2,"ask":"status"}\n', "one release"),
        (b'{"version":1,"ask":"eval"}\n', "cannot be used"),
        (b'{"version":1,"ask":"do","bed":"bed2","command":{"do":"discharge"}}\n', 'did you mean "bed1"'),
        (b'{"version":1,"ask":"do","bed":"bed1","command":{"do":"admit","patient":7}}\n', "cannot be used"),
        (b'{"version":1,"ask":"do","bed":"bed1","command":{"do":"mark","time_s":NaN}}\n', "cannot be used"),
        (b'{"version":1,"ask":"do","bed":"bed1","command":{"do":"setlimits","limits":{"vf_s":NaN}}}\n', "3 to 10"),
        (b'{"version":1,"ask":"do","bed":"bed1","command":{"do":"switch","kind":"vf","on":false}}\n', "cannot be"),
        (b'{"version":1,"ask":"do","bed":"bed1","command":{"do":"setqtlead","lead":9}}\n', "no lead 9"),
        (b'{"version":1,"ask":"do","bed":"bed1","command":{"do":"setpace","change":"seek"}}\n', "is live"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_service_refuses_what_it_cannot_use_and_goes_on(service, data, words):
    reply = exchange(service, data)
    assert words in reply["text"]
    assert reply.get("outcome", "refused") == "refused"
    (bed,) = client.ask(service.path, wire.StatusRequest())["beds"]
    assert (bed["patient"], bed["alarms"]) == ("P1", [])


def test_a_screen_that_reads_nothing_is_dropped_and_delays_no_other(monkeypatch):
    monkeypatch.setattr(server, "PATIENCE_S", 0.5)
    source, seen = Live(), Collector()
    with serving(new_bed(source, seen)) as service, address.connect(service.path) as hung:
        wire.Channel(hung, 0).send(wire.Look("bed1"))
        with closing(Mirror(lambda: address.connect(service.path))) as mirror:
            assert mirror.ready.wait(PATIENCE_S)
            wait_until(lambda: source.feed(ecg(5)) or len(service._clients) == 1)
            source.feed(ecg(30, Episode("vf", 5)))
            wait_until(lambda: seen.alarms("vf") and "vf" in [each.alarm.kind for each in mirror.beds[0].view.alarms])


def test_a_screen_that_comes_late_has_the_same_ecg_trends_and_events():
    source = Live()
    source.silent = True
    source.feed(ecg(100, Episode("vt", 30, 35, value=130)))
    bed = new_bed(source, name="a\udcff")
    with serving(bed) as service:
        wait_until(lambda: bed.view.stale == "no data" and bed.view.time_s == 100)
        bed.carry_out(commands.Mark("late"), "nurse")
        with closing(Mirror(lambda: address.connect(service.path))) as mirror:
            mirror.look(bed.name, None)
            assert mirror.ready.wait(PATIENCE_S)
            ours, theirs = mirror.beds[0].view.history, bed.view.history
            wait_until(lambda: ours.end_sample == theirs.end_sample and ours.entries())
            told = [[(each.title, each.detail, each.lasted_s) for each in one.entries()] for one in (ours, theirs)]
            assert ours.strip(60).beats == theirs.strip(60).beats
    np.testing.assert_array_equal(ours.strip(60).samples, theirs.strip(60).samples)
    np.testing.assert_array_equal(ours.trends(0)[1]["hr_bpm"], theirs.trends(0)[1]["hr_bpm"])
    assert told[0] == told[1]
    assert any("at up to" in detail for _, detail, _ in told[0])  # the summary of the VT


def test_a_second_monitor_never_takes_the_socket_of_the_first(monkeypatch):
    monkeypatch.setenv("QTVLIVE_SOCKET", f"{tempfile.gettempdir()}/named.sock")
    with serving(new_bed(Live(), name="first")), serving(new_bed(Live(), name="second")) as second:
        assert "another monitor has" in second.remark
        assert client.the_one().names == ["first"]


def test_among_several_monitors_the_one_with_a_patient_is_meant():
    with serving(new_bed(Live(simulator=True))), serving(new_bed(Live())) as real:
        assert client.the_one("bed1").path == real.path
        with serving(new_bed(Live())), pytest.raises(InputError, match="set QTVLIVE_SOCKET"):
            client.the_one("bed1")


def test_the_status_has_the_present_leads_and_the_hospital_monitors_values_as_text(capsys):
    source = Live()
    for item in (hospital.CHANGE, Theirs(61.0, None, 400.0, (hospital.HOSTILE,))):
        source.feed(item)
    with serving(bed := new_bed(source)):
        wait_until(lambda: bed.view.theirs)
        assert main(["status", "--json"]) == main(["status"]) == 0
    as_json, _, plain, _ = capsys.readouterr().out.splitlines()
    said = json.loads(as_json)
    assert (said["leads"], [alarm["kind"] for alarm in said["alarms"]]) == (["aVF", "V5"], ["relearning"])
    assert said["theirs"] == {"hr_bpm": 61, "qt_ms": None, "qtc_ms": 400, "alarms": [hospital.HOSTILE]}
    assert plain.strip() == 'Hospital monitor: HR 61  QTc 400  its alarms: =1+1,"<b>x</b>"\\x1b[2J'
