"""Simulated hospital monitors on real pseudo-terminals and loopback sockets, in real time."""

import json
import os
import shlex
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

import qtvlive as api
from qtvlive.cli import main
from qtvlive.errors import InputError
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.hospital import MONITOR_EMULATORS
from qtvlive.sources.live import hospital
from qtvlive.sources.resolve import open_source
from qtvlive.sources.simulator.monitor import BedsideMonitor
from qtvlive.sources.simulator.playback import Playback
from qtvlive.sources.simulator.wires import PseudoTerminal, TcpCaller, UdpPort
from qtvlive.stream import Action, Block, Notice
from tests.live_helpers import PATIENCE_S, qtvlive

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs pseudo-terminals")
LINKS = {"philips": [], "philips-udp": ["--udp", 0], "ge": [], "hl7": [], "cyton": []}


def watched(link, record, folder):
    """Its events up to VF, which begins 18 s in. One block in 20 is lost, and the cable is out from 5 to 9 s."""
    faults = ["--unplug", "5+4", "--drop", 0.05 * (link != "cyton")]
    with qtvlive(
        "simulate", record, "--start", "10:36", "--as", link.partition("-")[0], *LINKS[link], *faults
    ) as simulator:
        options = ["--json", "--bed", link, "--record", folder / link, "--dump", folder / f"{link}.dump"]
        with qtvlive(*shlex.split(simulator.stdout.readline())[1:], *options, "--duration", PATIENCE_S) as monitor:
            events = []
            for line in monitor.stdout:
                events.append(json.loads(line))
                if events[-1].get("kind") == "vf":
                    break
            time.sleep(4)  # a dump's gaps differ a little, and so does the time of its alarm
            monitor.terminate()
            monitor.wait(PATIENCE_S)
    return events


def test_each_plays_a_record_to_vf_through_unplugging_and_lost_blocks_and_so_does_its_dump(real_record, tmp_path):
    record = real_record("vfdb/426")
    with ThreadPoolExecutor(len(LINKS)) as pool:
        runs = dict(zip(LINKS, pool.map(lambda link: watched(link, record, tmp_path), LINKS), strict=True))
    for link, events in runs.items():
        phases = [(each["kind"], each["phase"]) for each in events if each["event"] == "alarm"]
        assert {("no_data", "raised"), ("no_data", "cleared"), ("vf", "raised")} <= set(phases), link
        assert not {"fault", "asystole", "identity"} & {kind for kind, _ in phases}, link
        assert {each["source"] for each in events} == {"simulated"}
        dump = tmp_path / f"{link}.dump"
        assert dump.stat().st_mode & 0o777 == 0o600
        assert "vf" in set(api.analyze(dump, device=link.partition("-")[0]).alarms.kind), link


@contextmanager
def bedside(device, wire):
    """A monitor on a thread, whose emulator a test may change."""
    monitor, done = BedsideMonitor(MONITOR_EMULATORS[device](), wire, 0), threading.Event()
    ecg = api.read("demo", duration=PATIENCE_S * 2).samples
    playback = Playback(iter([Block(np.hstack([ecg, np.full((len(ecg), 3), np.nan)]))]), 250, 5)
    monitor.is_frozen = False

    def run():
        began = time.monotonic()
        while not done.wait(0.01):
            monitor.attend(frozen=monitor.is_frozen)
            monitor.play(playback, time.monotonic() - began, lost=monitor.is_frozen)

    (thread := threading.Thread(target=run)).start()
    try:
        yield monitor
    finally:
        done.set()
        thread.join()
        monitor.unplug()


def until(source, is_wanted):
    """The items up to and with the first such."""
    deadline, items = time.monotonic() + PATIENCE_S, []
    for item in source.items():
        items.append(item)
        if is_wanted(item):
            return items
        assert time.monotonic() < deadline
    raise AssertionError


def has_samples(item):
    return isinstance(item, Block) and len(item.samples)


def is_notice(kind, words=""):
    return lambda item: isinstance(item, Notice) and item.kind == kind and words in item.detail


@pytest.mark.parametrize("device", ["philips", "hl7"])
def test_what_changed_while_the_link_was_down_is_told_before_any_sample_and_demo_mode_is_no_patient(device):
    wire = UdpPort("127.0.0.1", 0) if device == "philips" else TcpCaller("127.0.0.1", 0)
    with ExitStack() as stack:
        monitor = stack.enter_context(bedside(device, wire))
        monitor.emulator.is_demo = False
        source = stack.enter_context(open_source(wire.url + "/1" * (device == "hl7")))
        assert (source.info.origin, source.info.lead_names[0]) == ("live", "II")
        until(source, has_samples)
        monitor.is_frozen = True
        until(source, is_notice("no_data"))
        monitor.emulator.patient, monitor.emulator.lead_codes[0], monitor.is_frozen = "NEXT", 0x13D, False
        items = until(source, has_samples)
        assert any(map(is_notice("confirm_patient"), items))
        assert Action("change_lead", {"lead": 1, "name": "III"}) in items
        monitor.emulator.is_demo = True
        until(source, is_notice("no_data", "demo mode"))
        ends_at = time.monotonic() + 4
        assert not any(map(has_samples, until(source, lambda item: time.monotonic() > ends_at)))


def test_devices_says_what_answers_on_a_port(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("qtvlive.sources.live.serial.SILENCE_S", 0.3)
    with bedside("philips", PseudoTerminal(tmp_path / "port", 115200)):
        assert main(["devices", str(tmp_path / "port")]) == 0
    said = capsys.readouterr().out
    assert "sends II, V at 250 Hz\nPhilips IntelliVue at 115200 baud" in said
    assert f"qtvlive monitor serial:{tmp_path / 'port'} --device philips" in said


@pytest.mark.parametrize(("device", "words"), [("philips", "DtOut1"), ("ge", "null-modem"), ("hl7", "hl7:HOST:PORT")])
def test_an_error_says_what_to_set_on_the_monitor(device, words, monkeypatch):
    monkeypatch.setattr(hospital, "ANSWER_S", 0.2)
    with pytest.raises(InputError, match=words):
        open_source("serial:loop://", SourceOptions(device=device))


def test_a_dump_is_of_one_device_and_never_readable_by_others(tmp_path, capsys):
    (shared := tmp_path / "shared").write_bytes(b"")
    shared.chmod(0o644)
    for arguments, words in (
        (["serial:loop://", "--dump", shared], "others may read it"),
        (["demo", "--dump", tmp_path / "new"], "no raw bytes"),
        (["serial:a", "serial:b", "--dump", tmp_path / "new"], "one bed's bytes"),
    ):
        assert main(["monitor", *map(str, arguments), "--no-record"]) == 2
        assert words in capsys.readouterr().err


def test_a_philips_port_at_19200_baud_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(hospital, "ANSWER_S", 3)
    wire, options = PseudoTerminal(tmp_path / "port", 19200), SourceOptions(device="philips")
    with bedside("philips", wire), open_source(f"serial:{wire.url}", options) as source:
        assert (source.info.lead_names, source.info.notes[0]) == (("II",), "Philips IntelliVue at 19200 baud")
        assert np.isfinite(until(source, has_samples)[-1].samples).all()


def test_a_dump_stops_at_its_limit_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("qtvlive.sources.live.dump.LARGEST_BYTES", 2000)
    wire, options = PseudoTerminal(tmp_path / "port", 19200), SourceOptions(device="ge", dump=str(tmp_path / "dump"))
    with bedside("ge", wire), open_source(f"serial:{wire.url}", options) as source:
        until(source, is_notice("info", "has stopped at"))
        until(source, has_samples)
    assert 0 < (tmp_path / "dump").stat().st_size <= 2000
