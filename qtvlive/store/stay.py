"""Reads a stay's folder."""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from qtvlive.errors import InputError
from qtvlive.store import layout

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
    "doubt": {"why": _TEXT, "may_be_same": (bool,), "limits": (dict,), "former": _OPTIONAL_TEXT},
    "ecg": {"lost_utc": _OPTIONAL_TEXT},
    "identified": {"patient": _OPTIONAL_TEXT, "who": _TEXT},
    "resumed": {"kept": (list,), "ended_utc": _TEXT},
    "discharged": {},
}


class StoredStay:
    """What a stay's folder holds, be it closed, cut short by a crash, or still being written."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            self._data = (folder / layout.JOURNAL).read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}; check the stay's folder") from None
        form = layout.STAY_FORMAT
        with suppress(LookupError, TypeError, StopIteration):
            form = next(layout.json_objects(self._data))["format"]
        if form != layout.STAY_FORMAT:
            raise InputError(f"{folder} is a stay of format {form}; upgrade qtvlive")
        lines = list(entries_in(self._data))
        self.entries, self.damaged_lines = [entry for entry in lines if entry], lines.count(None)
        if not self.entries or self.entries[0]["entry"] != "admitted":
            raise InputError(f"{folder / layout.JOURNAL} is damaged; each of its recordings still opens by itself")
        self.newest = {entry["entry"]: entry for entry in self.entries}
        self.id: str = self.entries[0]["stay"]
        self.home = folder.resolve().parent.parent  # which holds its recordings
        self.bed: str = self.entries[0]["bed"]
        self.patient: str | None = self.newest.get("identified", self.entries[0])["patient"]
        self.admitted_utc = layout.utc_seconds(self.entries[0]["utc"])
        self.doubt = None if "identified" in self.newest else self.newest.get("doubt")  # nobody has said whose it is
        self.is_open = "discharged" not in self.newest
        self.test_data: bool | None = self.newest.get("source", {}).get("test_data")  # None before any source opened

    @property
    def last_utc(self) -> float:
        return layout.utc_seconds(self.newest.get("discharged", self.entries[-1])["utc"])

    def recordings(self) -> list[Path]:
        """Those that are still there, the oldest first. The one that holds the stay may have been renamed."""
        return recordings_of(self.id, [self.folder.resolve().parent, *(self.home / name for name in self.listed())])

    def listed(self) -> list[str]:
        return [entry["name"] for entry in self.entries if entry["entry"] == "recording"]

    def last_recording(self) -> Path | None:
        before = self.entries[0]["continues"]
        return next(reversed(self.recordings()), Path(before) if before else None)

    def baselines(self) -> dict[str, Any]:
        """Empty if there are none, or none that can be read."""
        try:
            return dict(layout.read_json(self.folder / layout.BASELINE))
        except (OSError, TypeError, ValueError):
            return {}

    def seal(self) -> Literal["whole", "broken", "missing"]:
        """Whether the journal is still as it was sealed. The first release of stays made no seal."""
        try:
            seal = layout.read_json(self.folder / layout.SEAL)
            sealed, later = self._data[: seal["bytes"]], self._data[seal["bytes"] :]
            is_whole = zlib.crc32(sealed) == seal["crc32"] and None not in entries_in(later)
        except FileNotFoundError:
            if any(entry.get("seals") for entry in self.entries):
                return "missing"
            is_whole = not self.damaged_lines
        except (OSError, LookupError, TypeError, ValueError):
            is_whole = False
        return "whole" if is_whole else "broken"


def entries_in(data: bytes) -> Iterator[dict[str, Any] | None]:
    """None stands for a damaged line."""
    for entry in layout.json_objects(data):
        try:
            if (fields := _FIELDS.get(entry["entry"])) is None:
                continue
            is_sound = all(isinstance(entry[name], types) for name, types in fields.items())
            for name in ("utc", *fields):
                if name == "utc" or (name.endswith("_utc") and entry[name] is not None):
                    layout.utc_seconds(entry[name])
        except (LookupError, TypeError, ValueError):
            is_sound = False
        yield entry if is_sound else None


def is_empty_stay(folder: Path) -> bool:
    """The patient was admitted, but the bed's device never answered. A damaged stay is not known to be empty."""
    with suppress(InputError):
        return layout.is_stay(folder) and not ((stay := StoredStay(folder)).listed() or stay.recordings())
    return False


def recordings_of(stay_id: str, folders: Iterable[Path]) -> list[Path]:
    """The name of a recording that was deleted may have gone to another patient's."""
    return [folder for folder in dict.fromkeys(folders) if layout.stay_id(folder) == stay_id]
