import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qtvlive
from qtvlive.cli import main
from qtvlive.engine.jit import _is_tried, kernel
from qtvlive.monitor import compile_kernels

# Prints whether it had to compile, whether it took the shortcuts, and whether the second beat is usable.
# The second kernel, which holds a network, takes four times as long to compile as the first.
SCREEN_A_SERIES = """
import sys
from qtvlive import Config, series
from qtvlive.engine import jit
if "--with-network" not in sys.argv:
    series.name_patterns = lambda *_: None
compiles = []
with jit.on_compile(lambda: compiles.append(1)):
    rows = series._screened(series.beats_from_intervals([800, 700], [400, 400]), Config())
print(len(compiles), bool(jit.SHORTCUTS), rows["reason"][1] == 0)
"""


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(Path(qtvlive.__file__).parent, tmp_path / "qtvlive", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def screen(copy, before="", options=()):
    environment = os.environ | {"QTVLIVE_KERNEL_CACHE": str(copy / "cache"), "PYTHONPATH": str(copy)}
    command = [sys.executable, "-c", before + SCREEN_A_SERIES, *options]
    done = subprocess.run(command, env=environment, cwd=copy, check=True, capture_output=True, text=True)
    compiles, shortcuts, usable = done.stdout.split()
    return {"compiled": compiles == "1", "shortcuts": shortcuts == "True", "usable": usable == "True"}


def test_the_cache_is_used_survives_damage_and_never_runs_old_code(copy):
    first = screen(copy)
    assert (first["compiled"], first["usable"]) == (True, True)
    assert screen(copy) == first | {"compiled": False}
    for path in (copy / "cache").rglob("*.nbc"):
        path.write_bytes(b"torn")
    assert screen(copy) == first
    assert screen(copy) == first | {"compiled": False}
    codes = copy / "qtvlive" / "engine" / "codes.py"  # not the entry point's own file
    codes.write_text(codes.read_text() + "\nSUPRAVENTRICULAR = NORMAL\n")
    assert screen(copy) == first | {"usable": False}


def test_a_new_file_of_the_engine_is_hashed_whatever_its_name(copy):
    screen(copy)
    (copy / "qtvlive" / "engine" / "st").mkdir()
    (copy / "qtvlive" / "engine" / "st" / "average.py").write_text("")
    assert screen(copy)["compiled"]


def test_without_a_cache_folder_nothing_is_cached_where_it_would_go_stale(copy):
    (copy / "cache").write_text("a file, so no folder can be made here")
    assert screen(copy)["usable"]
    assert not list(copy.rglob("*.nbi"))


@pytest.mark.parametrize(
    ("new_numba", "options"),
    [
        ("import numba; numba.__version__ = '9.0.2rc1'", ["--with-network"]),
        ("import numba; numba.core.codegen = type(numba)('emptied')", []),
    ],
    ids=["untried", "without its private classes"],
)
def test_another_numba_is_used_through_its_public_interface(copy, new_numba, options):
    assert screen(copy, new_numba, options) == {"compiled": True, "shortcuts": False, "usable": True}


@pytest.mark.parametrize(("version", "is_tried"), [("0.61.0", True), ("0.61.2rc1", True), ("0.999.0dev0+1.g2", False)])
def test_a_version_of_numba_that_is_no_release_is_understood(version, is_tried):
    assert _is_tried(version) == is_tried


def test_after_the_compile_command_no_monitor_compiles(capfd):
    assert main(["compile"]) == 0
    assert "The kernels are ready" in capfd.readouterr().out
    script = (
        "from qtvlive import cli; from qtvlive.engine import jit\n"
        "with jit.on_compile(lambda: print('COMPILING')): cli.main(['monitor', 'demo', '--speed', 'max'])"
    )
    printed = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout
    assert ("VENTRICULAR FIB" in printed, "COMPILING" in printed) == (True, False)


def test_the_compile_command_fails_if_the_kernels_were_not_kept(capfd, monkeypatch, tmp_path):
    compile_kernels()
    monkeypatch.setattr("qtvlive.engine.jit.cache_folder", lambda: tmp_path)
    assert main(["compile"]) == 1
    assert "cannot keep the kernels" in capfd.readouterr().err


def test_a_kernel_outside_the_hashed_files_is_refused_even_under_a_name_that_is_among_them(tmp_path):
    namespace = {}
    exec(compile("def twice(x): return 2 * x", str(tmp_path / "average.py"), "exec"), namespace)
    with pytest.raises(ImportError, match="move it into qtvlive/engine/"):
        kernel(namespace["twice"])
