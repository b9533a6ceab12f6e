"""A bedside ECG monitor for research: beats, QT variability and rhythm alarms, live."""

from importlib import import_module
from typing import TYPE_CHECKING

from qtvlive.errors import InputError
from qtvlive.events import Alarm, Beat, Window

if TYPE_CHECKING:
    from qtvlive.api import Ecg, analyze, analyze_many, load, read, stays, write_export, write_report
    from qtvlive.config import Config
    from qtvlive.monitor import Monitor
    from qtvlive.result import Result
    from qtvlive.series import window_indices

__version__ = "0.1.0"
__all__ = [
    "Alarm",
    "Beat",
    "Config",
    "Ecg",
    "InputError",
    "Monitor",
    "Result",
    "Window",
    "analyze",
    "analyze_many",
    "load",
    "read",
    "stays",
    "window_indices",
    "write_export",
    "write_report",
]

# Loaded on first use, so that `qtvlive --help` does not wait for numba.
_HOMES = {"Config": "config", "Monitor": "monitor", "window_indices": "series", "Result": "result"}
_HOMES |= dict.fromkeys(
    ("Ecg", "analyze", "analyze_many", "load", "read", "stays", "write_export", "write_report"), "api"
)


def __dir__() -> list[str]:
    return [*globals(), *_HOMES]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'qtvlive' has no attribute {name!r}")
    return getattr(import_module(f"qtvlive.{_HOMES[name]}"), name)
