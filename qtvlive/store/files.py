"""Files that only their owner can read, and that stay readable through a crash, a power cut or a full disk."""

import errno
import os
from contextlib import suppress
from io import FileIO
from pathlib import Path

_PIECE_BYTES = 1 << 20


class DeletedError(OSError):
    """Trying again is of no use."""


class GrowingFile:
    """Only ever appended to. What is added waits in memory until the disk has confirmed it."""

    def __init__(self) -> None:
        self.waiting_bytes = 0
        self._waiting: list[tuple[bytes, int]] = []
        self._path: Path | None = None
        self._file: FileIO | None = None
        self._confirmed = 0

    def create(self, path: Path) -> None:
        if self._path is None:
            self._file, self._path = FileIO(path, "x", opener=_private), path

    def reopen(self, path: Path) -> bytes:
        """Go on with a file of lines, and return them. A last line that a crash has torn is written over."""
        self.close()
        data = path.read_bytes()
        self._path, self._confirmed = path, data.rfind(b"\n") + 1
        return data[: self._confirmed]

    def add(self, data: bytes, times: int = 1) -> None:
        """Repeats take no memory, so a gap of hours costs nothing until it is written."""
        if self._waiting and self._waiting[-1][0] == data:
            self._waiting[-1] = (data, self._waiting[-1][1] + times)
        elif data:
            self._waiting.append((data, times))
            self.waiting_bytes += len(data)

    def flush(self) -> None:
        """After an OSError all that waits is written afresh, as a failed sync may have dropped any part of it."""
        if self._path is None or not self._waiting:
            return
        try:
            if self._file is None:
                self._file = FileIO(self._path, "r+")
                self._file.seek(self._confirmed)
            self._write(self._file)
        except OSError:
            self.close()  # a disk that has been away no longer knows this descriptor
            raise
        self._waiting, self.waiting_bytes = [], 0

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(OSError):  # all that counts as written has been synced
                file.close()

    def _write(self, file: FileIO) -> None:
        status = os.fstat(file.fileno())
        if status.st_nlink == 0 or status.st_size < self._confirmed:
            raise DeletedError(f"{self._path} has been deleted or emptied")
        piece = bytearray()  # every system call lets the ward's other threads in, so there are few
        for data, times in self._waiting:
            at_once = max(1, _PIECE_BYTES // len(data))
            for done in range(0, times, at_once):
                if len(piece) >= _PIECE_BYTES:
                    _write_all(file, piece)
                    piece = bytearray()
                piece += data * min(at_once, times - done)
        _write_all(file, piece)
        os.fsync(file.fileno())
        self._confirmed += sum(len(data) * times for data, times in self._waiting)


def write_whole(path: Path, data: bytes) -> None:
    """A reader finds the old content or the new, never a part."""
    draft = path.with_name(f".{path.name}.new")
    try:
        with FileIO(draft, "w", opener=_private) as file:
            _write_all(file, data)
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def write_despite_full_disk(path: Path, data: bytes, spare_bytes: int = 256) -> None:
    """For JSON, which spaces may follow. They keep room in the file, where it is written if there is none beside it."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_whole(path, data.ljust(len(data) + spare_bytes))
    except OSError:
        if not (path.exists() and len(data) <= (room := path.stat().st_size)):
            raise
        with FileIO(path, "r+") as file:
            _write_all(file, data.ljust(room))
            os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Make the names in a folder outlast a power cut."""
    if os.name == "nt":  # Windows cannot open a folder
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # as some network file systems answer
            raise
    finally:
        os.close(descriptor)


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _write_all(file: FileIO, data: bytes | bytearray) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
