"""Standard output and standard error, for many threads."""

import os
import select
import threading


class SharedOutput:
    """A file descriptor that several beds share. Lines never mix, and a reader that has left is no error.

    It has no buffer, so a reader that is stuck cannot keep the process from ending.
    """

    def __init__(self, descriptor: int, encoding: str) -> None:
        self._descriptor = descriptor
        self._encoding = encoding
        self._lock = threading.Lock()
        self.is_terminal = os.isatty(descriptor)
        self.muted = False  # while the dashboard has the terminal
        self.error: OSError | None = None  # why nothing more is written

    def write_line(self, line: str) -> None:
        self.write(f"{line}\n")

    def write(self, text: str) -> None:
        data = text.encode(self._encoding, "backslashreplace")
        with self._lock:
            while data and not (self.muted or self.error):
                try:
                    # On a Windows console, `open` gives a writer that takes UTF-8. `os.write` would use the code page.
                    with open(self._descriptor, "wb", buffering=0, closefd=False) as raw:
                        written: int | None = raw.write(data)
                    if written is None:
                        select.select([], [self._descriptor], [], 1.0)
                    data = data[written or 0 :]
                except OSError as error:
                    self.error = error
