"""`--dump`: a front-end's bytes, as they came. They may hold the patient's name, so only the user can read the file."""

import os
import stat
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from qtvlive.errors import InputError

LARGEST_BYTES = 1 << 30


class Dump:
    """It is only ever appended to, and off the beds' loop. `trouble` says why it has stopped."""

    def __init__(self, path: str) -> None:
        self._path, self.trouble = path, ""
        try:
            self._file = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o600)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}; give another --dump") from None
        status = os.fstat(self._file)
        if os.name == "posix" and stat.S_ISREG(status.st_mode) and status.st_mode & 0o077:
            os.close(self._file)
            raise InputError(f"{path} is there already, and others may read it; give --dump a new file")
        self._size, self._writer = status.st_size, ThreadPoolExecutor(1, "dump")

    def write(self, data: bytes) -> None:
        self._size += len(data)
        if self._size > LARGEST_BYTES:
            self.trouble = self.trouble or f"the dump {self._path} has stopped at {LARGEST_BYTES >> 30} GB"
        if data and not self.trouble:
            self._writer.submit(self._write, data)

    def _write(self, data: bytes) -> None:
        try:
            while data and not self.trouble:
                data = data[os.write(self._file, data) :]
        except OSError as error:
            self.trouble = f"the dump {self._path} has stopped: {error.strerror}"


@cache
def dump_to(path: str | None) -> Dump | None:
    """One for each file, which outlives the connections."""
    return Dump(os.path.expanduser(path)) if path else None
