"""What a newcomer sees while the kernels are compiled."""

import io
import re
import sys
import threading

import pytest

from qtvlive import monitor
from qtvlive.cli import progress
from tests.ward.rig import wait_until


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("probes", "sign"),
    [(10**6, r"Compiling .*\d+%.*\d:\d\d:\d\d"), (1e-3, "longer than expected")],
    ids=["bar", "late"],
)
def test_a_compile_says_how_long_it_takes_and_shows_its_progress(monkeypatch, probes, sign):
    def compile_until_it_is_shown(announce):
        announce("")
        wait_until(lambda: re.search(sign, sys.stderr.getvalue()))

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "_PROBES_PER_COMPILE", probes)
    monkeypatch.setattr(monitor, "compile_kernels", compile_until_it_is_shown)
    progress.compile_with_progress()
    assert re.search(r"happens once, and takes about \d+ s", sys.stderr.getvalue())
    assert "progress" not in [thread.name for thread in threading.enumerate()]  # as `analyze` goes on to fork


def test_kernels_that_are_cached_load_without_a_word(capfd):
    monitor.compile_kernels()
    progress.compile_with_progress()
    assert capfd.readouterr() == ("", "")
