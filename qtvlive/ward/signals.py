"""How the process ends when it is told to."""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from qtvlive.text import printable

DEADLINE_S = 7.0  # after SIGTERM. A terminal or a reader that has stalled can hold up any write for ever
_LAST_WORD_S = 0.3
_SAME_SIGNAL_S = 0.5  # make, timeout and the like pass on a signal that the process has had already


@contextmanager
def signals_handled(stop: Callable[[], None], unfinished: Callable[[], list[str]]) -> Iterator[None]:
    """SIGHUP is ignored, and a second SIGINT or SIGTERM does not wait for anything."""
    asked_at, restore_terminal = math.inf, _terminal_restorer()

    def give_up() -> None:
        lines = unfinished() or ["standard output is blocked, so its last lines are lost; all else was closed properly"]
        text = "".join(f"qtvlive: {printable(line)}\n" for line in lines).encode(errors="replace")
        last_word = threading.Thread(target=_write, args=(text,), daemon=True)
        last_word.start()
        last_word.join(_LAST_WORD_S)
        restore_terminal()
        os._exit(1)

    def asked_to_stop(number: int, _: object) -> None:
        nonlocal asked_at
        if time.monotonic() - asked_at > _SAME_SIGNAL_S:
            restore_terminal()
            os._exit(1)
        asked_at = min(asked_at, time.monotonic())
        stop()
        if number == signal.SIGTERM:
            deadline = threading.Timer(DEADLINE_S, give_up)
            deadline.daemon = True
            deadline.start()

    handlers = {signal.SIGINT: asked_to_stop, signal.SIGTERM: asked_to_stop}
    if hasattr(signal, "SIGHUP"):
        handlers[signal.SIGHUP] = lambda number, _: None
    on_main_thread = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number, handler in handlers.items() if on_main_thread}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _write(text: bytes) -> None:
    with suppress(OSError):
        os.write(2, text)


def _terminal_restorer() -> Callable[[], None]:
    """Gives the shell its echo back, which needs no write."""
    if sys.platform == "win32" or not os.isatty(0):
        return lambda: None
    import termios

    modes = termios.tcgetattr(0)

    def restore() -> None:
        with suppress(termios.error):
            if termios.tcgetattr(0) != modes:
                # Unless it is blocked, SIGTTOU would stop a background job here.
                signal_was = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTTOU])
                termios.tcsetattr(0, termios.TCSANOW, modes)
                signal.pthread_sigmask(signal.SIG_SETMASK, signal_was)

    return restore
