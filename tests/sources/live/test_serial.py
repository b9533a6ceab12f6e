"""Connecting to a board that a thread of the test plays on a pseudo-terminal."""

import os
import resource
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest

from qtvlive.errors import InputError
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.live import serial, usb
from qtvlive.sources.live.link import LinkError
from qtvlive.sources.live.port import Port
from qtvlive.sources.live.usb import Adapter, Identity
from qtvlive.sources.protocols import EMULATORS
from qtvlive.sources.resolve import open_source
from qtvlive.sources.simulator.wires import PseudoTerminal
from qtvlive.stream import Block, Gap, Notice

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs pseudo-terminals and /proc")


class Board:
    """Sends 0.5 mV on its first lead and -0.25 mV on its second, and keeps what it hears."""

    def __init__(self, link, kind):
        self.emulator, self.heard, self.mv = EMULATORS[kind](), b"", [0.5, -0.25]
        self.source, self._wire = f"serial:{link}", PseudoTerminal(link, self.emulator.baud)
        self._wire.plug()
        self._off = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        began, taken = time.monotonic(), 0
        while not self._off.wait(0.01):
            commands = self._wire.receive() or b""
            self.heard += commands
            self._wire.send(self.emulator.hear(commands))
            due = int((time.monotonic() - began) * self.emulator.board.fs) - taken
            self._wire.send(b"".join(self.emulator.frame(self.mv) for _ in range(due * self.emulator.streaming)))
            taken += due

    def unplug(self):
        self._off.set()
        self._thread.join()
        self.heard += (self._wire._master and self._wire.receive()) or b""
        self._wire.unplug()


@pytest.fixture
def plug(tmp_path):
    with ExitStack() as stack:

        def plug(kind):
            board = Board(tmp_path / "port", kind)
            stack.callback(board.unplug)
            return board

        yield plug


def connect(board, **options):
    return open_source(board.source, SourceOptions(**options))


def first(items, is_wanted):
    deadline = time.monotonic() + 60
    for item in items:
        assert time.monotonic() < deadline
        if is_wanted(item):
            return item
    return None


def has_samples(item):
    return isinstance(item, Block) and len(item.samples)


def says(words):
    return lambda item: isinstance(item, Notice) and words in item.detail


def test_a_board_is_detected_without_a_byte_being_sent(plug):
    board = plug("healthypi5")
    with connect(board) as source:
        assert first(source.items(), has_samples).samples == pytest.approx(0.5, abs=0.001)
    board.unplug()
    assert (source.info.fs, source.info.kind, board.heard) == (128, "live", b"")
    assert "HealthyPi 5 at 115200 baud" in source.info.notes


def test_silence_names_the_boards_that_need_a_command(plug, monkeypatch):
    monkeypatch.setattr(serial, "SILENCE_S", 0.2)
    board = plug("cyton")
    with pytest.raises(InputError, match=r"silent.*need --device: cyton, bitalino, chords"):
        connect(board)
    board.unplug()
    assert board.heard == b""


def test_a_wrong_speed_is_named(plug, monkeypatch):
    monkeypatch.setattr(serial, "SILENCE_S", 1.0)
    with pytest.raises(InputError, match="not olimex data at 19200 baud"):
        connect(plug("olimex"), device="olimex", baud=19200)


def test_a_streaming_board_is_not_sent_the_commands_of_another(plug, monkeypatch):
    monkeypatch.setattr(serial, "_GLANCE_S", 30)
    board = plug("healthypi4")
    with pytest.raises(InputError, match="sends protocentral data, not cyton"):
        connect(board, device="cyton")
    board.unplug()
    assert board.heard == b""


def test_channels_gain_and_rate_can_be_overridden_and_the_board_is_stopped(plug):
    board = plug("cyton")
    with connect(board, device="cyton", leads=("ch2", "1"), gain=6, fs=251) as source:
        assert first(source.items(), has_samples).samples[0] == pytest.approx([-0.25, 0.5], abs=0.001)
    board.unplug()
    assert (source.info.lead_names, source.info.fs) == (("ch2", "ch1"), 251)
    assert source.info.rails_mv[0] == pytest.approx((-750, 750))
    assert board.heard.endswith(b"x2030100Xx1030100Xbs")


def test_a_cyton_left_streaming_is_recognised_and_then_set_up(plug):
    board = plug("cyton")
    board.emulator.begin_streaming()
    with connect(board) as source:
        assert first(source.items(), has_samples).samples == pytest.approx(0.5, abs=0.001)
    assert b"x1060100Xb" in board.heard


def test_a_board_that_restarts_is_started_again(plug):
    board = plug("bitalino")
    with connect(board, device="bitalino") as source:
        items = source.items()
        first(items, has_samples)
        source._link.patience_s = 0.5
        board.emulator = EMULATORS["bitalino"]()
        first(items, says("Reconnected"))
        assert first(items, lambda item: isinstance(item, Gap)).samples > 500
        assert first(items, has_samples).samples == pytest.approx(0.5, abs=0.003)


def test_the_boards_own_lead_off_signal_is_passed_on(plug):
    board = plug("ad8232")
    board.mv = [np.nan]
    with connect(board, baud=57600, duration_s=0.1) as source:
        flags = np.concatenate([item.lead_off for item in source.items() if has_samples(item)])
    assert flags.tolist() == [[True]] * 25


def test_another_board_on_the_same_port_is_not_taken(plug):
    board = plug("olimex")
    with connect(board, baud=57600) as source:
        items = source.items()
        first(items, has_samples)
        board.unplug()
        assert first(items, says("reconnecting")).kind == "no_data"
        stranger = plug("ad8232")
        first(items, says("now has another board"))
        stranger.unplug()
        plug("olimex").mv = [0.2]
        assert first(items, has_samples).samples == pytest.approx(0.2, abs=0.003)


def test_the_program_that_has_the_port_is_named(plug):
    board = plug("olimex")
    hold = "import serial, sys; port = serial.Serial(sys.argv[1], exclusive=True); print(flush=True); input()"
    command = [sys.executable, "-c", hold, board.source.removeprefix("serial:")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(InputError, match=rf"in use by \S+ \(process {other.pid}\)"):
            connect(board)
        other.communicate(b"\n")


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ("serial:", {}, "needs a port"),
        ("serial:{}/absent", {}, "there is no port"),
        ("serial:{}/file", {}, "not a serial port"),
        ("serial:nothing://x", {}, "cannot use"),
        ("serial:{}/absent", {"device": "cyten"}, 'did you mean "cyton"'),
        ("serial:{}/absent", {"start_s": 5}, "leave out --start"),
    ],
)
def test_an_unusable_port_is_a_clear_error(tmp_path, source, options, words):
    (tmp_path / "file").write_text("512\n")
    with pytest.raises(InputError, match=words):
        open_source(source.format(tmp_path), SourceOptions(**options))


def test_a_bare_pseudo_terminal_is_not_looked_for_again():
    master, slave = os.openpty()
    identity = Identity(os.ttyname(slave))
    assert identity.find() is None
    os.close(slave)
    os.close(master)
    with pytest.raises(InputError, match="number is reused"):
        identity.find()


def ftdi(path, number, socket):
    return Adapter(f"/nowhere/{path}", "FT231X", "0403:6015", number, socket)


def test_a_usb_adapter_is_followed_by_its_serial_number(monkeypatch):
    present = [ftdi("usb0", "DM00AAAA", "1-1")]
    monkeypatch.setattr(usb, "adapters", lambda: present)
    identity = Identity("/nowhere/usb0")
    present[:] = [ftdi("usb0", "DM00BBBB", "1-1")]
    with pytest.raises(InputError, match=r"DM00AAAA is unplugged; /nowhere/usb0 is now another device"):
        identity.find()
    present.append(ftdi("usb1", "DM00AAAA", "1-4"))
    assert (identity.find(), identity.notes) == ("/nowhere/usb1", ())


@pytest.mark.parametrize(("number", "twins"), [(None, 0), ("0001", 0), ("A50285BI", 1)])
def test_an_adapter_without_a_number_of_its_own_is_known_by_its_socket(monkeypatch, number, twins):
    present = [ftdi("usb0", number, "1-1"), *[ftdi("usb1", number, "1-2")] * twins]
    monkeypatch.setattr(usb, "adapters", lambda: present)
    identity = Identity("/nowhere/usb0")
    present[:] = [ftdi("usb0", number, "1-2")]
    with pytest.raises(InputError, match="socket 1-1 is unplugged"):
        identity.find()
    present.append(ftdi("usb2", number, "1-1"))
    assert identity.find() == "/nowhere/usb2"
    assert "same USB socket" in identity.notes[0]


@pytest.mark.parametrize("kind", ["tcp", "terminal"])
def test_a_port_works_when_a_large_ward_has_used_up_the_descriptors_that_select_takes(kind):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        server, (theirs, ours) = stack.enter_context(socket.create_server(("127.0.0.1", 0))), os.openpty()
        stack.callback(os.close, ours)
        for _ in range(1024):
            stack.callback(os.close, os.dup(ours))
        url = f"socket://127.0.0.1:{server.getsockname()[1]}" if kind == "tcp" else os.ttyname(ours)
        port = stack.enter_context(closing(Port(url, 115200, threading.Event())))
        if kind == "tcp":
            os.close(theirs)
            theirs = server.accept()[0].detach()
        port.send(b"start")
        assert (os.read(theirs, 9), port.read()) == (b"start", b"")
        os.write(theirs, b"data")
        assert port.expect(b"data", 60)
        os.close(theirs)
        with pytest.raises(LinkError):
            port.expect(b"more", 60)
