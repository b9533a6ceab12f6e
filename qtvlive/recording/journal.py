"""A stay's folder: its newest baselines, and its journal, which also lists its recordings."""

import json
import secrets
import sys
import threading
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any

from qtvlive import __version__
from qtvlive.errors import InputError
from qtvlive.recording import layout
from qtvlive.recording.files import DeletedError, GrowingFile, sync_folder, write_whole
from qtvlive.text import utc_text

MOST_WAITING = 20_000  # entries that wait for a failing disk; beyond it, alarms and remarks are let go
_TEXT, _OPTIONAL_TEXT = (str,), (str, type(None))
# What an entry of each kind must hold beside `utc`. Other kinds come from later releases, and are passed over.
_FIELDS: dict[str, dict[str, tuple[type, ...]]] = {
    "admitted": {"stay": _TEXT, "bed": _TEXT, "patient": _OPTIONAL_TEXT, "continues": _OPTIONAL_TEXT},
    "recording": {"name": _TEXT},
    "configured": {"patient": _OPTIONAL_TEXT},
    "settings": {"changed": (dict,), "limits": (dict,), "qt_lead": (list, type(None)), "doubt": _OPTIONAL_TEXT},
    "source": {"name": _TEXT, "test_data": (bool,)},
    "command": {"who": _TEXT, "command": (dict,)},
    "note": {"what": _TEXT, "text": _TEXT, "who": _TEXT},
    "alarm": dict.fromkeys(("kind", "priority", "detail", "state", "raised_utc"), _TEXT)
    | {"serial": (int,), "acknowledged": (bool,), "lasted_s": (int, float, type(None))},
    "resumed": {"kept": (list,), "ended_utc": _TEXT},
    "discharged": {},
}
_STANDING = ("admitted", "configured", "settings", "source")  # the newest of each says how the stay stands


class StoredStay:
    """What a stay's folder holds, be it closed, cut short by a crash, or still being written."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.entries: list[dict[str, Any]] = []
        self.damaged_lines = 0
        try:
            *lines, _torn = (folder / layout.JOURNAL).read_bytes().split(b"\n")
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}; check the stay's folder") from None
        for line in lines:
            self._take(line)
        if not self.entries or self.entries[0]["entry"] != "admitted":
            raise InputError(f"{folder / layout.JOURNAL} is damaged; each of its recordings still opens by itself")
        self.newest = {entry["entry"]: entry for entry in self.entries}
        self.id: str = self.entries[0]["stay"]
        self.home = folder.resolve().parent.parent  # which holds its recordings
        self.bed: str = self.entries[0]["bed"]
        self.patient: str | None = self.entries[0]["patient"]
        self.admitted_utc = layout.utc_seconds(self.entries[0]["utc"])
        self.is_open = "discharged" not in self.newest
        self.test_data: bool | None = self.newest.get("source", {}).get("test_data")  # None before any source opened

    @property
    def last_utc(self) -> float:
        return layout.utc_seconds(self.newest.get("discharged", self.entries[-1])["utc"])

    def recordings(self) -> list[Path]:
        """Those that are still there, the oldest first. The one that holds the stay may have been renamed."""
        return _recordings_of(self.id, [self.folder.resolve().parent, *(self.home / name for name in self.listed())])

    def listed(self) -> list[str]:
        return [entry["name"] for entry in self.entries if entry["entry"] == "recording"]

    def missing_recordings(self) -> int:
        """A folder that a crash left empty had nothing in it to miss."""
        present = {self.folder.resolve().parent, *filter(Path.is_dir, (self.home / name for name in self.listed()))}
        return max(0, len(self.listed()) - len(present))

    def last_recording(self) -> Path | None:
        before = self.entries[0]["continues"]
        return next(reversed(self.recordings()), Path(before) if before else None)

    def baselines(self) -> dict[str, Any]:
        """Empty if there are none, or none that can be read."""
        try:
            return dict(json.loads((self.folder / layout.BASELINE).read_bytes()))
        except (OSError, TypeError, ValueError):
            return {}

    def _take(self, line: bytes) -> None:
        try:
            entry = json.loads(line)
            if entry["entry"] == "admitted" and entry["format"] != layout.STAY_FORMAT:
                raise InputError(f"{self.folder} is a stay of format {entry['format']}; upgrade qtvlive")
            if (fields := _FIELDS.get(entry["entry"])) is not None:
                if not all(isinstance(entry[name], types) for name, types in fields.items()):
                    raise TypeError
                for name in {"utc", "raised_utc", "ended_utc"} & {"utc", *fields}:
                    layout.utc_seconds(entry[name])
                self.entries.append(entry)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError):
            self.damaged_lines += 1


class Journal:
    """`add` never touches the disk, so a bed can call it. Any thread may `flush`, and try again after an error."""

    def __init__(self, parent: Path, bed: str, utc: float, follows: "Journal | None" = None) -> None:
        self.id = secrets.token_hex(8)  # which its recordings bear
        self.folder: Path | None = None  # until it is made
        self.last_recording: Path | None = None  # which the next one continues
        self._parent, self._bed, self._utc, self._follows = parent, bed, utc, follows
        self._standing: dict[str, bytes] = {}
        self._recordings: dict[Path, bytes] = {}  # each with its entry
        self._empty: Path | None = None  # made for a journal that the disk has not taken yet
        self._waiting: deque[bytes] = deque()
        self._baselines: Mapping[str, Any] | None = None
        self._saved_baselines: Mapping[str, Any] | None = None
        self._is_needed = follows is not None  # once it says more than the configuration does
        self._file = GrowingFile()
        self._claim: FileIO | None = None
        self._disk = threading.RLock()

    @classmethod
    def reopened(cls, stay: StoredStay) -> "Journal":
        journal = cls(stay.home, stay.bed, stay.admitted_utc)
        listed = (entry for entry in stay.entries if entry["entry"] == "recording")
        journal.id, journal._recordings = stay.id, {stay.home / each["name"]: layout.json_line(each) for each in listed}
        journal._standing = {kind: layout.json_line(stay.newest[kind]) for kind in _STANDING if kind in stay.newest}
        journal._take_over(stay.folder)
        journal.last_recording = stay.last_recording()
        return journal

    def begin(self, patient: str | None, who: str, continues: Path | None = None) -> None:
        self.last_recording = continues
        self._is_needed |= bool(who or continues)
        first = {"format": layout.STAY_FORMAT, "qtvlive": __version__, "bed": self._bed, "patient": patient, "who": who}
        first |= {"entry": "admitted", "utc": utc_text(self._utc), "stay": self.id}
        first["continues"] = continues and str(continues)
        self._standing["admitted"] = layout.json_line(first)

    def add(self, entry: str, utc: float, /, **fields: Any) -> None:
        line = layout.json_line({"entry": entry, "utc": utc_text(utc), **fields})
        self._is_needed |= entry == "command"
        if entry in _STANDING:
            self._standing = self._standing | {entry: line}
        if entry not in ("alarm", "note") or len(self._waiting) < MOST_WAITING:
            self._waiting.append(line)

    def keep_baselines(self, baselines: Mapping[str, Any]) -> None:
        self._baselines = baselines

    @property
    def is_saved(self) -> bool:
        waits = self._waiting or self._file.waiting_bytes or self._baselines is not self._saved_baselines
        return self.folder is not None and not waits

    def is_needless(self) -> bool:
        """Nothing was recorded or commanded, and there is no earlier stay that a restart could take for this one."""
        return not (self._is_needed or layout.folders_of(self._parent, self._bed))

    def create(self) -> Path:
        """The folder. A bed's are made in their order. One that is deleted is made again, in the oldest recording."""
        with self._disk:
            if self._follows:
                self._follows.create()
                self._follows = None
            if self.folder is None or not layout.is_stay(self.folder):
                if not (left := _recordings_of(self.id, self._recordings)):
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
            folder = self.create().parent
            last = next(reversed(self._recordings), None)
            if last and last.is_dir() and not (last / layout.SIGNAL).exists():
                folder = last
            else:
                if last or layout.is_recording(folder):
                    folder = layout.next_folder(self._parent, self._bed, utc)
                line = layout.json_line({"entry": "recording", "utc": utc_text(utc), "name": folder.name})
                self._recordings[folder] = line
                self._waiting.append(line)
            self.flush()
            self._file.close()  # until it is next written to: a recorder may come after the stay has been closed
            return folder

    def flush(self) -> None:
        with self._disk:
            folder, baselines = self.create(), self._baselines
            if baselines is not self._saved_baselines:
                write_whole(folder / layout.BASELINE, layout.json_line(baselines or {}))
                self._saved_baselines = baselines
            try:
                self._file.flush()  # what failed before, so that the rest goes on waiting where it is counted
                for _ in range(len(self._waiting)):
                    self._file.add(self._waiting[0])
                    self._waiting.popleft()
                self._file.flush()
            except DeletedError:
                self.folder = None
                raise

    def close(self) -> None:
        with self._disk:
            self._file.close()
            if self._claim:
                self._claim.close()

    def _take_over(self, folder: Path) -> None:
        self.close()
        self._claim = claim(folder)
        self._file.reopen(folder / layout.JOURNAL)
        self.folder, self._is_needed = folder, True


def is_empty_stay(folder: Path) -> bool:
    """The patient was admitted, but the bed's device never answered. A damaged stay is not known to be empty."""
    with suppress(InputError):
        return layout.is_stay(folder) and not ((stay := StoredStay(folder)).listed() or stay.recordings())
    return False


def _recordings_of(stay_id: str, folders: Iterable[Path]) -> list[Path]:
    """The name of a recording that was deleted may have gone to another patient's."""
    return [folder for folder in dict.fromkeys(folders) if layout.stay_id(folder) == stay_id]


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
