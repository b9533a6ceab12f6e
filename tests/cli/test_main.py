import os
import subprocess
import sys

import pytest

from qtvlive import __version__
from qtvlive.cli import COMMANDS


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["monitr"], 'did you mean "monitor"'),
        (["monitor", "--sped", "2"], 'did you mean "--speed"'),
        (["monitor", "--speed", "fast"], "give a number above 0, or max"),
        (["monitor", "--start", "1:75"], "give seconds or h:mm:ss"),
        (["monitor", "--start", "9:00:00"], "past the end"),
        (["monitor", "--lead", "V9"], "it has II"),
        (["monitor", "--fs", "50"], "100"),
        (["monitor", "--config", "absent.toml"], "check --config"),
        (["monitor", "absent.edf"], "there is no file"),
        (["monitor", "/dev/ttyUSB77"], "qtvlive monitor serial:/dev/ttyUSB77"),
        (["monitor", "COM77"], "qtvlive monitor serial:COM77"),
        (["monitor", "--device", "cyton"], "name one as serial:PORT"),
        (["monitor", "demo", "--baud", "9600"], "--baud is for a serial port"),
        (["--config", "ward.toml", "monitor"], "a command must come before --config"),
        (["monitor", "."], "is a folder"),
        (["monitor", "a\x1b[2J\nb"], r"a\x1b[2J\nb"),
        (["analyze", "demo"], "--out"),
        (["analyze", "demo", "--out", "out", "--qt-lead", "V1"], 'no lead "V1"'),
        (["analyze", "demo", "--out", __file__], "give another --out"),
    ],
)
def test_wrong_usage_gets_one_line_and_status_2(run, args, message):
    result = run(*args)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err


def test_a_link_to_a_port_is_not_read_as_a_file(run, tmp_path):
    ends = os.openpty()
    (tmp_path / "ecg").symlink_to(os.ttyname(ends[1]))
    try:
        result = run("monitor", "ecg")
    finally:
        for end in ends:
            os.close(end)
    assert result.status == 2
    assert "qtvlive monitor serial:ecg" in result.err


@pytest.mark.parametrize(("args", "usage"), [(["help"], "qtvlive COMMAND"), (["help", "fetch"], "qtvlive fetch")])
def test_help_also_works_as_a_command(run, capfd, args, usage):
    with pytest.raises(SystemExit, match="0"):
        run(*args)
    assert capfd.readouterr().out.startswith(f"usage: {usage}")


def test_without_a_command_all_are_listed(run):
    result = run()
    assert result.status == 2
    assert all(name in result.out for name in COMMANDS)


def test_help_and_version_load_no_heavy_library():
    script = f"""
import contextlib, sys
from qtvlive.cli import main
for args in [["--version"], ["--help"], *([name, "--help"] for name in {list(COMMANDS)})]:
    with contextlib.suppress(SystemExit):
        main(args)
print(sorted({{"numba", "scipy", "rich", "textual", "requests", "pylsl", "wfdb", "matplotlib"}} & set(sys.modules)))
"""
    lines = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert (lines[0], lines[-1]) == (f"qtvlive {__version__}", "[]")
    assert sum(line.startswith("usage:") for line in lines) == 1 + len(COMMANDS)
