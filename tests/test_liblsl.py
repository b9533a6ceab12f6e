import configparser
import ctypes
import os
import subprocess
import sys

import pytest

from qtvlive.errors import InputError
from qtvlive.liblsl import load_pylsl
from tests.lsl_loopback import SETTINGS, require_sound_syntax


@pytest.mark.lsl
def test_liblsl_has_read_the_loopback_settings():
    pylsl = load_pylsl()
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("settings-check", "Markers", 1, 0, "string", "settings-check"))
    assert outlet.get_info().session_id() == "loopback-test"


def test_a_missing_library_is_a_one_line_error(monkeypatch, tmp_path):
    (tmp_path / "pylsl.py").write_text("raise RuntimeError('LSL binary library file was not found.\\nMore text')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pylsl", raising=False)
    with pytest.raises(InputError, match=r"^LSL needs the liblsl library.*PYLSL_LIB.*$"):
        load_pylsl()


def test_settings_that_are_not_there_are_refused_before_the_library_loads(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "absent.cfg"))
    with pytest.raises(InputError, match=r"absent\.cfg.*no file"):
        load_pylsl()


@pytest.mark.parametrize("has_own", [False, True])
def test_the_log_is_silenced_only_for_a_user_without_settings(monkeypatch, tmp_path, has_own):
    monkeypatch.setitem(sys.modules, "pylsl", None)  # so the library cannot load
    monkeypatch.setattr("qtvlive.liblsl._USERS_SETTINGS", (str(SETTINGS if has_own else tmp_path / "none"),))
    monkeypatch.delenv("LSLAPICFG")
    with pytest.raises(InputError):
        load_pylsl()
    settings = configparser.ConfigParser()
    settings.read(os.environ.get("LSLAPICFG", []))
    assert settings.sections() == ([] if has_own else ["log"])


def test_the_guard_stops_the_library_from_loading_without_the_settings(monkeypatch, tmp_path):
    monkeypatch.delenv("LSLAPICFG")
    with pytest.raises(AssertionError, match="LSLAPICFG"):
        ctypes.CDLL(str(tmp_path / "liblsl.so"))


def test_the_guard_stops_a_child_that_lacks_the_settings():
    with pytest.raises(AssertionError, match="LSLAPICFG"):
        subprocess.run([sys.executable, "-c", "pass"], env={})


@pytest.mark.parametrize("slip", ["# comment", "# level = 0", "file =", "level = 0"])
def test_the_guard_finds_slips_that_liblsl_would_answer_by_broadcasting(slip):
    with pytest.raises((AssertionError, configparser.Error)):
        require_sound_syntax(f"{SETTINGS.read_text()}{slip}\n")
