"""`qtvlive monitor` as a real process: on pipes, and on a pseudo-terminal."""

import argparse
import fcntl
import json
import os
import pty
import re
import select
import signal
import struct
import subprocess
import sys
import termios
from contextlib import contextmanager, suppress

import pytest

from qtvlive.cli import main
from qtvlive.cli.beds import _unused_options
from qtvlive.monitor import compile_kernels
from qtvlive.settings import BedSettings
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.feed import feed, new_monitor
from qtvlive.sources.resolve import open_source
from qtvlive.store.tables import event_fields
from tests.ward.rig import PATIENCE_S, wait_until

COMMAND = [sys.executable, "-m", "qtvlive", "monitor"]
ALTERNATE_SCREEN, NORMAL_SCREEN, CURSOR_ON = "\x1b[?1049h", "\x1b[?1049l", "\x1b[?25h"
THE_END = ["demo", "--start", "25:30", "--speed", "max"]


@pytest.fixture(autouse=True)
def _kernels():
    compile_kernels()


def monitor(capfd, *arguments):
    status = main(["monitor", *arguments])
    return status, *capfd.readouterr()


def test_json_lines_are_the_engines_events_with_the_bed(capfd):
    status, out, err = monitor(capfd, *THE_END, "--json", "--bed", "7\x1b", "--patient", 'a"b')
    with open_source("demo", SourceOptions(start_s=1530)) as source:
        engine = new_monitor(source.info, None)
        events = [event for item in source.items() for event in feed(engine, item)] + engine.finish()
    whose = {"bed": "7\x1b", "patient": 'a"b', "source": "simulated"}
    assert [json.loads(line) for line in out.splitlines()] == [event_fields(event) | whose for event in events]
    assert status == 0
    assert "a simulated patient" in err
    assert "\x1b" not in out + err


def test_the_demo_tells_its_whole_story_in_plain_lines(capfd):
    status, out, _ = monitor(capfd, "--speed", "max")
    assert status == 0
    assert all("bed1  SIMULATED" in line for line in out.splitlines())
    story = r"HR +7\d +QT \d+ +QTc \d+.*\*\* +QT-RR DRIFT.*\*\*\* VENTRICULAR TACHYCARDIA.*\*\*\* VENTRICULAR FIB"
    assert re.search(story, out, re.DOTALL)


def test_a_real_record_streams_beats_windows_and_alarms(capfd, real_record):
    status, out, _ = monitor(capfd, str(real_record("vfdb/424")), "--speed", "max", "--json")
    lines = [json.loads(line) for line in out.splitlines()]
    assert status == 0
    assert {line["event"] for line in lines} == {"beat", "window", "alarm"}
    assert "vf" in {line.get("kind") for line in lines}


def test_a_bed_that_cannot_open_alarms_and_the_others_run(capfd):
    status, out, err = monitor(capfd, "nowhere", *THE_END, "--json")
    lines = [json.loads(line) for line in out.splitlines()]
    assert [line["kind"] for line in lines if line["bed"] == "bed1"] == ["no_data"]
    assert any(line.get("kind") == "vf" for line in lines if line["bed"] == "bed2")
    assert status == 2
    assert 'qtvlive: bed1: there is no file "nowhere"' in err


def test_configured_beds_have_their_own_limits(capfd, tmp_path):
    config = tmp_path / "ward.toml"
    config.write_text(
        '[[beds]]\nname = "A"\nsource = "demo"\n[[beds]]\nname = "B"\nsource = "demo"\nlimits = {brady_bpm = 90}\n'
    )
    _, out, _ = monitor(capfd, "--config", str(config), "--duration", "30", "--speed", "max")
    assert re.findall(r"(\w) +SIMULATED +\*\*\* BRADYCARDIA", out) == ["B"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["nowhere"], 'there is no file "nowhere"'),
        (["--speed", "0"], "give a number above 0, or max"),
        (["--lead", "V9"], "V9"),
        (["--fs", "20"], "100"),
        (["demo", "demo", "--bed", "A"], "give it once for each"),
        (["demo", "demo", "--bed", "A", "--bed", "A"], "give each its own name"),
        (["serial:COM3", "--speed", "2"], "leave out --speed"),
    ],
)
def test_wrong_usage_is_one_line(capfd, arguments, words):
    status, out, err = monitor(capfd, *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


@contextmanager
def process(command, **options):
    with subprocess.Popen(command, start_new_session=True, **options) as child:
        try:
            yield child
        finally:
            child.kill()


def test_it_outlives_sighup_and_ends_cleanly_on_sigterm():
    with process([*COMMAND, "--json", "--speed", "20"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        child.stdout.readline()
        child.send_signal(signal.SIGHUP)
        later = [json.loads(child.stdout.readline()) for _ in range(30)]
        child.terminate()
        later += map(json.loads, child.stdout)
        assert child.wait(PATIENCE_S) == 0
    assert 20 < later[-1]["time_s"] < 1500


def test_a_reader_that_leaves_ends_it_without_a_traceback():
    with process([*COMMAND, "--json", "--speed", "5"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stdout.readline()
        child.stdout.close()
        assert child.wait(PATIENCE_S) == 0
        assert b"Error" not in child.stderr.read()


class Terminal:
    def __init__(self):
        self.ours, self.theirs = pty.openpty()
        self.modes = termios.tcgetattr(self.theirs)
        self.output = b""
        fcntl.ioctl(self.theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))

    def shows(self, text):
        while select.select([self.ours], [], [], 0)[0]:
            self.output += os.read(self.ours, 65536)
        return text.encode() in self.output

    def is_restored(self):
        last = self.output.decode().rpartition(ALTERNATE_SCREEN)[2]
        return NORMAL_SCREEN in last and CURSOR_ON in last and termios.tcgetattr(self.theirs) == self.modes

    def status_of(self, child):
        wait_until(lambda: self.shows("") and child.poll() is not None)
        self.shows("")
        return child.returncode


@contextmanager
def on_terminal(command, **environment):
    terminal = Terminal()
    kept = {name: value for name, value in os.environ.items() if name not in ("COLUMNS", "LINES")}
    environment = kept | {"TERM": "xterm-256color", "LC_ALL": "C.UTF-8"} | environment
    try:
        with process(
            command, env=environment, **dict.fromkeys(["stdin", "stdout", "stderr"], terminal.theirs)
        ) as child:
            yield terminal, child
    finally:
        for descriptor in (terminal.ours, terminal.theirs):
            with suppress(OSError):
                os.close(descriptor)


@pytest.mark.parametrize("how", ["Ctrl-C", "SIGTERM"])
def test_the_dashboard_gives_the_terminal_back(how):
    with on_terminal([*COMMAND, "--start", "26:00", "--speed", "8"]) as (terminal, child):
        wait_until(lambda: terminal.shows("*** VENTRICULAR") and terminal.shows("Average beat"))
        assert not terminal.is_restored()
        child.send_signal(signal.SIGCONT)
        os.write(terminal.ours, b"\x03") if how == "Ctrl-C" else child.terminate()
        assert terminal.status_of(child) == 0
        assert terminal.is_restored()
    assert "*** Ventricular" in terminal.output.decode().rpartition(NORMAL_SCREEN)[2]


def test_when_the_dashboard_fails_the_terminal_is_restored_and_plain_lines_go_on():
    broken = (
        "import sys, qtvlive.dashboard.layout as layout, qtvlive.cli\n"
        "layout.draw_vitals = lambda *_: 1 / 0\n"
        "sys.exit(qtvlive.cli.main(['monitor', '--speed', '20']))"
    )
    with on_terminal([sys.executable, "-c", broken]) as (terminal, child):
        wait_until(lambda: terminal.shows("The dashboard failed: ZeroDivisionError") and terminal.shows("PVC/min"))
        assert terminal.is_restored()
        child.terminate()
        assert terminal.status_of(child) == 1
    assert b"Traceback" not in terminal.output


def test_when_its_terminal_goes_a_recording_bed_goes_on(tmp_path):
    with on_terminal([*COMMAND, "--speed", "20", "--record", str(tmp_path)], LC_ALL="C") as (terminal, child):
        wait_until(lambda: terminal.shows("Average beat") and any(tmp_path.rglob("notes.jsonl")))
        assert terminal.output.isascii()
        os.close(terminal.ours)
        child.send_signal(signal.SIGHUP)
        notes = next(tmp_path.rglob("notes.jsonl"))
        wait_until(lambda: "The terminal has gone" in notes.read_text())
        size = notes.with_name("ecg.dat").stat().st_size
        wait_until(lambda: notes.with_name("ecg.dat").stat().st_size > size + 60_000)
        child.terminate()
        assert child.wait(PATIENCE_S) == 0


def test_a_gain_that_reaches_no_source_is_said_and_changes_no_exit_status(capfd):
    status, _, err = monitor(capfd, *THE_END, "--gain", "2")
    assert (status, err) == (0, "qtvlive: --gain is ignored, as it is for a serial port and no bed has one\n")


@pytest.mark.parametrize(
    ("sources", "own", "said"),
    [
        (["lsl:ecg"], {}, ["--device", "--baud", "--gain"]),
        (["lsl:ecg", "serial:COM3"], {}, []),
        (["serial:COM3"], {"gain": 4.0}, ["--gain"]),
    ],
)
def test_each_option_of_a_serial_port_that_no_bed_takes_is_named(sources, own, said):
    beds = [BedSettings(source, source, **own) for source in sources]
    remarks = _unused_options(beds, argparse.Namespace(device="cyton", baud=9600, gain=2.0))
    assert [remark.split()[0] for remark in remarks] == said
