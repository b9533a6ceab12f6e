"""What differs on Windows and macOS, as far as it can be played on Linux."""

import io
import os
import sys
import threading
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

from qtvlive.dashboard import terminal
from qtvlive.outputs import console
from qtvlive.sources.live import link, usb


@pytest.mark.parametrize(
    ("system", "machine", "allowed"),
    [("darwin", "x86_64", False), ("darwin", "arm64", True), ("linux", "x86_64", True)],
)
def test_only_an_intel_mac_is_held_to_the_last_numba_with_a_wheel(system, machine, allowed):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    numba = [each for each in map(Requirement, project["dependencies"]) if each.name == "numba"]
    here = {"sys_platform": system, "platform_machine": machine}
    specifiers = [each.specifier for each in numba if not each.marker or each.marker.evaluate(here)]
    assert [all(version in each for each in specifiers) for version in ("0.62.1", "0.63.0")] == [True, allowed]


def test_text_goes_through_the_writer_that_python_picks_for_the_descriptor(monkeypatch):
    taken = []

    class WindowsConsole(io.RawIOBase):
        def write(self, data):
            taken.append(bytes(data[:4]))
            return len(taken[-1])

    monkeypatch.setattr(console, "open", lambda *_, **__: WindowsConsole(), raising=False)
    console.SharedOutput(1, "utf-8").write_line("25 µV 床")
    assert b"".join(taken).decode() == "25 µV 床\n"


@pytest.mark.skipif(os.name != "posix", reason="needs a pipe that does not block")
def test_a_full_pipe_that_does_not_block_loses_nothing():
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    stream = console.SharedOutput(writing, "utf-8")
    writer = threading.Thread(target=lambda: (stream.write("x" * 500_000), os.close(writing)))
    writer.start()
    with open(reading, "rb") as pipe:
        assert (len(pipe.read()), stream.error) == (500_000, None)
    writer.join()


@pytest.mark.parametrize(("system", "canvas"), [("win32", "__stdout__"), ("linux", "__stderr__")])
def test_the_dashboard_stands_in_where_textual_draws(monkeypatch, system, canvas):
    monkeypatch.setattr(terminal, "sys", played := SimpleNamespace(platform=system, __stdout__="out", __stderr__="err"))
    with terminal.borrowed_terminal() as borrowed:
        assert getattr(played, canvas) is borrowed
    assert (played.__stdout__, played.__stderr__) == ("out", "err")


@pytest.mark.parametrize(
    ("system", "clocks", "used"),
    [
        ("linux", {"CLOCK_BOOTTIME": 7, "CLOCK_MONOTONIC_RAW": 4}, 7),
        ("darwin", {"CLOCK_MONOTONIC_RAW": 4}, 4),
        ("win32", {}, "monotonic"),
    ],
)
def test_the_clock_of_a_link_goes_on_in_sleep(monkeypatch, system, clocks, used):
    monkeypatch.setattr(link, "sys", SimpleNamespace(platform=system))
    monkeypatch.setattr(link, "time", SimpleNamespace(**clocks, clock_gettime=int, monotonic=lambda: "monotonic"))
    assert link.host_time() == used


@pytest.mark.skipif(sys.platform == "win32", reason="paths are spelt otherwise")
def test_a_mac_port_is_known_again_under_either_of_its_names(monkeypatch):
    present = [usb.Adapter("/dev/cu.usbserial-1", "FT231X", "0403:6015", "DM00AAAA", "1-1")]
    monkeypatch.setattr(usb, "adapters", lambda: present)
    identity = usb.Identity("/dev/tty.usbserial-1")
    present[:] = [usb.Adapter("/dev/cu.usbserial-1", "FT231X", "0403:6015", "DM00BBBB", "1-1")]
    with pytest.raises(link.LinkError, match="is now another device"):
        identity.find()
