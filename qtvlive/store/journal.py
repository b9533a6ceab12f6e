"""Writes a stay's folder: its newest baselines, its journal, and the seal that says that it is its bed's stay."""

import secrets
import sys
import threading
import zlib
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any

from qtvlive import __version__
from qtvlive.errors import InputError
from qtvlive.store import layout
from qtvlive.store.files import DeletedError, GrowingFile, sync_folder, write_whole
from qtvlive.store.stay import StoredStay, entries_in, recordings_of
from qtvlive.store.writer import describe
from qtvlive.text import utc_text

MOST_WAITING = 20_000  # entries that wait for a failing disk; beyond it, alarms and remarks are let go
# The newest of each says how the stay stands.
_STANDING = ("admitted", "doubt", "identified", "configured", "settings", "source", "discharged")


class Journal:
    """`add` never touches the disk, so a bed can call it. Any thread may `flush`, and try again after an error."""

    def __init__(self, parent: Path, bed: str, utc: float, follows: "Journal | None" = None) -> None:
        self.id = secrets.token_hex(8)  # which its recordings bear, as they do the patient
        self.patient: str | None = None
        self.folder: Path | None = None  # until it is made
        self.last_recording: Path | None = None  # which the next one continues
        self.is_sealed = False  # as it now stands
        self._parent, self._bed, self._utc, self._follows = parent, bed, utc, follows
        self._standing: dict[str, bytes] = {}
        self._recordings: dict[Path, bytes] = {}  # each with its entry
        self._empty: Path | None = None  # made for a journal that the disk has not taken yet
        self._waiting: deque[bytes] = deque()
        self._baselines: Mapping[str, Any] | None = None
        self._saved_baselines: Mapping[str, Any] | None = None
        self._is_needed = follows is not None  # once it says more than the configuration does
        self._to_absorb: deque[Journal] = deque()
        self._absorbed_by: Journal | None = None
        self._described_as: str | None = None  # the patient whom its recordings name
        self._file, self._bytes, self._crc32 = GrowingFile(), 0, 0
        self._claim: FileIO | None = None
        self._disk: threading.RLock = follows._disk if follows else threading.RLock()  # one for a bed's journals

    @classmethod
    def reopened(cls, stay: StoredStay, follows: "Journal | None" = None) -> "Journal":
        journal = cls(stay.home, stay.bed, stay.admitted_utc, follows)
        listed = (entry for entry in stay.entries if entry["entry"] == "recording")
        journal.id, journal._recordings = stay.id, {stay.home / each["name"]: layout.json_line(each) for each in listed}
        journal._standing = {kind: layout.json_line(stay.newest[kind]) for kind in _STANDING if kind in stay.newest}
        journal._take_over(stay.folder.resolve())
        journal.patient, journal._described_as = stay.patient, stay.entries[0]["patient"]
        journal.last_recording = stay.last_recording()
        return journal

    def begin(self, patient: str | None, who: str, continues: Path | None = None) -> None:
        self.patient = self._described_as = patient
        self.last_recording = continues
        self._is_needed |= bool(who or continues)
        first = {"format": layout.STAY_FORMAT, "qtvlive": __version__, "bed": self._bed, "patient": patient, "who": who}
        first |= {"entry": "admitted", "utc": utc_text(self._utc), "stay": self.id}
        first["continues"] = continues and str(continues)
        self._standing["admitted"] = layout.json_line(first)

    def add(self, entry: str, utc: float, /, **fields: Any) -> None:
        line = layout.json_line({"entry": entry, "utc": utc_text(utc), **fields})
        self._is_needed |= entry in ("command", "doubt")
        if entry not in ("alarm", "note") or len(self._waiting) < MOST_WAITING:
            self._waiting.append(line)
        if entry in _STANDING:
            self._standing, self.is_sealed = self._standing | {entry: line}, False
        if entry == "identified":
            self.patient = fields["patient"]

    def absorb(self, doubtful: "Journal") -> None:
        """That stay has turned out to be a part of this one."""
        self._to_absorb.append(doubtful)

    def keep_baselines(self, baselines: Mapping[str, Any]) -> None:
        self._baselines = baselines

    @property
    def is_saved(self) -> bool:
        waits = self._waiting or self._file.waiting_bytes or self._baselines is not self._saved_baselines
        waits = waits or bool(self._to_absorb) or self._described_as != self.patient
        return self._absorbed_by is not None or (self.folder is not None and not waits)

    @property
    def is_over(self) -> bool:
        return self._absorbed_by is not None or "discharged" in self._standing

    def is_needless(self) -> bool:
        """Nothing was recorded or commanded, and there is no earlier stay that a restart could take for this one."""
        return not (self._is_needed or layout.folders_of(self._parent, self._bed))

    def create(self) -> Path:
        """The folder. A bed's are made in their order. One that is deleted is made again, in the oldest recording."""
        with self._disk:
            if self._absorbed_by:
                return self._absorbed_by.create()
            if self._follows:
                self._follows.create()
                if not self._follows._to_absorb and not self._follows._absorbed_by:
                    with suppress(OSError):  # its discharge, or a crash now would leave it open for good
                        self._follows._append(self._follows._waiting)
                self._follows = None
            if self.folder is None or not layout.is_stay(self.folder):
                if not (left := recordings_of(self.id, self._recordings)):
                    self._recordings = {}
                    if not (self._empty and self._empty.is_dir()):
                        self._empty = layout.next_folder(self._parent, self._bed, self._utc)
                    left = [self._empty]
                folder = left[0] / layout.STAY
                folder.mkdir(mode=0o700, exist_ok=True)
                standing, waiting = [*self._standing.values(), *self._recordings.values()], list(self._waiting.copy())
                write_whole(folder / layout.JOURNAL, b"".join([*(x for x in standing if x not in waiting), *waiting]))
                sync_folder(folder.parent)
                sync_folder(self._parent)
                for _ in waiting:
                    self._waiting.popleft()
                self._saved_baselines = self._empty = None
                self._take_over(folder)
            assert self.folder
            return self.folder

    def new_recording(self, utc: float) -> Path:
        """Its folder, which the journal on the disk lists. Asked again after an error, it gives the same one."""
        with self._disk:
            if self._absorbed_by:
                return self._absorbed_by.new_recording(utc)
            self.flush()
            folder = self.create().parent
            last = next(reversed(self._recordings), None)
            if last and last.is_dir() and not (last / layout.SIGNAL).exists():
                folder = last
            else:
                if last or layout.is_recording(folder):
                    folder = layout.next_folder(self._parent, self._bed, utc)
                self._list(folder, utc)
            self.flush()
            self._file.close()  # until it is next written to: a recorder may come after the stay has been closed
            return folder

    def describe(self, recording: Path, changes: Mapping[str, Any]) -> None:
        """Whose it is may have become known since it began."""
        with self._disk:
            if self._absorbed_by:
                return self._absorbed_by.describe(recording, changes)
            return describe(recording, {**changes, "patient": self.patient, "stay": self.id})

    def flush(self) -> None:
        with self._disk:
            if self._absorbed_by:
                return
            folder, baselines, patient = self.create(), self._baselines, self.patient
            if baselines is not self._saved_baselines:
                write_whole(folder / layout.BASELINE, layout.json_line(baselines or {}))
                self._saved_baselines = baselines
            self._append(deque())  # what failed before, so that the rest goes on waiting where it is counted
            while self._to_absorb:
                self._take_in(self._to_absorb[0], folder)
                self._to_absorb.popleft()
            self._append(self._waiting)
            if self._described_as != patient:
                for recording in recordings_of(self.id, self._recordings):
                    self.describe(recording, {})
                self._described_as = patient

    def seal(self) -> None:
        """Say on the disk that this is its bed's stay, and what its journal holds. A restart needs that to go on."""
        with self._disk:
            try:
                self.create()
                self.is_sealed = True  # first, so that what is added meanwhile is sealed in its turn
                self.flush()
                write_whole(self.create() / layout.SEAL, layout.json_line({"bytes": self._bytes, "crc32": self._crc32}))
            except BaseException:
                self.is_sealed = False
                raise

    def unseal(self) -> None:
        """This needs no room on the disk."""
        self.is_sealed = False
        if folder := self.folder:
            with suppress(FileNotFoundError):
                (folder / layout.SEAL).unlink()
                sync_folder(folder)

    def close(self) -> None:
        with self._disk:
            self._file.close()
            if self._claim:
                self._claim.close()

    def _append(self, lines: deque[bytes]) -> None:
        for _ in range(len(lines)):
            self._file.add(lines[0])
            self._bytes, self._crc32 = self._bytes + len(lines[0]), zlib.crc32(lines[0], self._crc32)
            lines.popleft()
        try:
            self._file.flush()
        except DeletedError:
            self.folder = None
            raise

    def _list(self, recording: Path, utc: float) -> None:
        line = layout.json_line({"entry": "recording", "utc": utc_text(utc), "name": recording.name})
        self._recordings[recording] = line
        self._waiting.append(line)

    def _take_in(self, other: "Journal", folder: Path) -> None:
        """Each step can be done again, and the other journal goes last, so a crash in between loses nothing."""
        other.flush()
        theirs = other.create()
        if theirs.parent not in other._recordings:  # or a restart would take that folder for a later admission
            other._list(theirs.parent, other._utc)
            other.flush()
        ours = set((folder / layout.JOURNAL).read_bytes().splitlines(keepends=True))
        entries = filter(None, entries_in((theirs / layout.JOURNAL).read_bytes()))
        lines = (layout.json_line(entry) for entry in entries if entry["entry"] not in (*_STANDING, "ecg"))
        self._recordings |= other._recordings
        self._append(deque(line for line in lines if line not in ours))
        for place, recording in enumerate(recordings_of(other.id, other._recordings)):
            before = None if place else self.last_recording
            self.describe(recording, {"continues": layout.name_beside(before, recording)} if before else {})
        self.last_recording = other.last_recording or self.last_recording
        other.close()
        for name in (layout.SEAL, layout.BASELINE, layout.JOURNAL):
            (theirs / name).unlink(missing_ok=True)
        other._absorbed_by = self
        with suppress(OSError):  # somebody may have put a report there
            theirs.rmdir()

    def _take_over(self, folder: Path) -> None:
        self.close()
        self._claim = claim(folder)
        lines = self._file.reopen(folder / layout.JOURNAL)
        self._bytes, self._crc32, self.is_sealed = len(lines), zlib.crc32(lines), False
        self.folder, self._is_needed = folder, True


def claim(stay: Path) -> FileIO:
    """Holds the stay for this process, until the file is closed or the process ends."""
    file = FileIO(stay / layout.JOURNAL, "r")
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise InputError(f"{stay} is in use by a running monitor; see it with `qtvlive attach`") from None
        except OSError:
            pass  # some network file systems have no locks
    return file
