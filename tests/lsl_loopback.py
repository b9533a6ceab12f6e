"""A pytest plugin that keeps LSL on loopback, in the test process and in its children.

liblsl broadcasts unless LSLAPICFG names other settings when it loads. Mark tests that use it with
`pytest.mark.lsl`, and give their streams unique names: parallel tests see each other's.
"""

import configparser
import os
import sys
from pathlib import Path

SETTINGS = Path(__file__).resolve().with_name("lsl_api.cfg")


def require_loopback(environment):
    assert environment.get("LSLAPICFG") == str(SETTINGS), f"LSLAPICFG must name {SETTINGS}"


def require_sound_syntax(text):
    """liblsl answers a file that it cannot parse by broadcasting."""
    parser = configparser.ConfigParser(comment_prefixes=(";",), delimiters=("=",))
    parser.read_string(text)
    for section in parser.values():
        for key, value in section.items():
            assert value, f"{key} is empty"
            assert "#" not in key + value, f"{key} has a # comment"


def guard(event, arguments):
    if event == "ctypes.dlopen" and "lsl" in Path(str(arguments[0])).name:
        require_loopback(os.environ)
    elif event == "subprocess.Popen":
        program, _, _, environment = arguments
        if Path(os.fsdecode(program)).name.startswith(("python", "qtvlive")):
            require_loopback(os.environ if environment is None else environment)


def pytest_configure(config):
    config.addinivalue_line("markers", "lsl: loads the real liblsl")
    assert "pylsl" not in sys.modules, "pylsl was loaded before the loopback settings"
    require_sound_syntax(SETTINGS.read_text())
    os.environ["LSLAPICFG"] = str(SETTINGS)
    sys.addaudithook(guard)
