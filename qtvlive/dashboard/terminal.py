"""The terminal while the dashboard has it: nothing else may write there, and it may go away at any time."""

import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from io import TextIOBase

from qtvlive.outputs.console import SharedOutput
from qtvlive.ward.signals import signals_handled

_STDOUT, _STDERR = 1, 2
_MOST_HELD_BYTES = 20_000


class Terminal(TextIOBase):
    """Standard output for Textual, whose writer would die of an error and leave the application blocked."""

    def __init__(self) -> None:
        self._stream = SharedOutput(_STDOUT, "utf-8")

    def is_there(self) -> bool:
        return not self._stream.error and os.isatty(_STDOUT)  # one that has hung up is no terminal any more

    def fileno(self) -> int:
        return _STDOUT

    def write(self, text: str) -> int:
        self._stream.write(text)
        return len(text)


def refuse_suspension() -> None:
    """Undoes Textual's handlers: a monitor must not be put to sleep, and waking it twice spoils the terminal."""
    if sys.platform != "win32":
        signal.signal(signal.SIGTSTP, signal.SIG_IGN)
        signal.signal(signal.SIGCONT, signal.SIG_DFL)


@contextmanager
def ended_by_signals(*, wanted: bool) -> Iterator[Callable[[], bool]]:
    """Gives whether SIGTERM or SIGINT has come. A monitor's own dashboard leaves them to the monitor."""
    come = threading.Event()
    with signals_handled(come.set, unfinished=list) if wanted else nullcontext():
        yield come.is_set


@contextmanager
def borrowed_terminal() -> Iterator[Terminal]:
    """What libraries write to standard error meanwhile, as liblsl does, is held back until the end."""
    name = "__stdout__" if sys.platform == "win32" else "__stderr__"  # where Textual draws
    terminal, stream = Terminal(), getattr(sys, name)
    setattr(sys, name, terminal)
    try:
        with _errors_held_back():
            yield terminal
    finally:
        setattr(sys, name, stream)


@contextmanager
def _errors_held_back() -> Iterator[None]:
    if not os.isatty(_STDERR):
        yield
        return
    with tempfile.TemporaryFile() as held, open(os.dup(_STDERR), "wb", buffering=0) as real:
        os.dup2(held.fileno(), _STDERR)
        try:
            yield
        finally:
            os.dup2(real.fileno(), _STDERR)
            held.seek(max(0, held.seek(0, os.SEEK_END) - _MOST_HELD_BYTES))
            with suppress(OSError):
                shutil.copyfileobj(held, real)
