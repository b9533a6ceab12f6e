import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qtvlive
from qtvlive.jit import kernel

SCREEN_A_SERIES = """
from qtvlive.config import Config
from qtvlive.indices.screening import screen_beats
from qtvlive.jit import is_cached
from qtvlive.series import _screened, beats_from_intervals
print(is_cached(screen_beats), _screened(beats_from_intervals([800, 700], [400, 400]), Config())["reason"][1] == 0)
"""


def test_the_cache_is_used_survives_damage_and_never_runs_old_code(tmp_path):
    shutil.copytree(Path(qtvlive.__file__).parent, tmp_path / "qtvlive")
    environment = os.environ | {"QTVLIVE_KERNEL_CACHE": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}

    def cached_and_usable():
        command = [sys.executable, "-c", SCREEN_A_SERIES]
        return subprocess.run(command, env=environment, cwd=tmp_path, check=True, capture_output=True, text=True).stdout

    assert cached_and_usable() == "False True\n"
    for path in (tmp_path / "cache").rglob("*.nbc"):
        path.write_bytes(b"torn")
    assert cached_and_usable() == "True True\n"
    codes = tmp_path / "qtvlive" / "detect" / "codes.py"  # not the entry point's own file
    codes.write_text(codes.read_text() + "\nSUPRAVENTRICULAR = NORMAL\n")
    assert cached_and_usable() == "False False\n"


def test_a_kernel_outside_the_hashed_files_is_refused():
    with pytest.raises(ImportError, match="_SOURCES"):
        kernel(lambda: None)
