"""A disk that fills up or turns read-only, under one folder."""

import errno
import os
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

from qtvlive.store import files


class Disk(ExitStack):
    """A full one still deletes, makes folders, and writes over what a file has."""

    def __init__(self):
        super().__init__()
        self.fault, self.folder = None, None
        write_all = files._write_all

        def write(file, data):
            if self._fails(file.name, "read-only") or (
                self._fails(file.name, "full") and file.tell() + len(data) > os.fstat(file.fileno()).st_size
            ):
                raise OSError(errno.ENOSPC if self.fault == "full" else errno.EROFS, f"The disk is {self.fault}")
            write_all(file, data)

        self.enter_context(patch.object(files, "_write_all", write))
        self.enter_context(patch("os.fsync"))  # a killed process loses nothing that it has written
        for name in ("unlink", "mkdir", "rmdir"):
            self.enter_context(patch.object(Path, name, self._unless_read_only(getattr(Path, name))))

    def fail(self, fault, folder):
        self.fault, self.folder = fault, folder

    def mend(self):
        self.fault = None

    def _fails(self, path, fault):
        return self.fault == fault and Path(path).is_relative_to(self.folder)

    def _unless_read_only(self, change):
        def guarded(path, *arguments, **options):
            if self._fails(path, "read-only"):
                raise OSError(errno.EROFS, "The disk is read-only")
            return change(path, *arguments, **options)

        return guarded
