"""Which recordings belong to a stay, as far as the journal and each recording still say so."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from qtvlive.errors import InputError
from qtvlive.store import layout
from qtvlive.store.recording import Recording
from qtvlive.store.stay import StoredStay, entries_in


@dataclass
class Members:
    """Of a stay, of a chain of recordings that have none, or just one recording."""

    folder: Path
    recordings: list[Recording] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    entries: list[dict[str, Any]] = field(default_factory=list)  # of the journal
    missing_utc: list[float] = field(default_factory=list)  # when each recording began that cannot be read
    goes_on: Path | None = None  # the stay, if later recordings of it are left out
    is_open: bool = False  # the patient is still in the bed
    stamp: object = None  # it changes whenever the files do

    @property
    def named(self) -> tuple[str | None, str | None]:
        """The bed and the patient."""
        if admitted := self._newest("admitted"):
            return admitted["bed"], (self._newest("identified") or admitted)["patient"]
        return (self.recordings[0].bed, self.recordings[0].patient) if self.recordings else (None, None)

    @property
    def test_data(self) -> bool:
        return bool(self._newest("source").get("test_data"))

    @property
    def admitted_utc(self) -> float | None:
        return _utc(self._newest("admitted"))

    @property
    def discharged_utc(self) -> float | None:
        return _utc(self._newest("discharged"))

    @property
    def ended_utc(self) -> float | None:
        """A stay that was never closed has ended once its bed has another."""
        return None if self.is_open or not self.entries else self.discharged_utc or _utc(self.entries[-1])

    def _newest(self, kind: str) -> dict[str, Any]:
        return next((entry for entry in reversed(self.entries) if entry["entry"] == kind), {})


def members_of(folder: Path, *, whole: bool = False, before: Members | None = None) -> Members:
    """With `whole`, a recording stands for all its stay. What `before` has read is kept if it has not changed."""
    known = {each.folder: each for each in before.recordings} if before else {}
    stay = folder if layout.is_stay(folder) else layout.stay_of(folder, _bed_of(folder))
    if stay and (whole or stay == folder):
        members = _of_stay(stay)
        folders = _recordings_of(stay, members)
    else:
        members, folders = Members(folder), _chain(folder) if whole else [folder]
        if stay and _recordings_of(stay, _of_stay(stay))[-1:] != [folder.resolve()]:
            members.goes_on = stay
    _open(folders, members, known)
    members.stamp = members.stamp, [(each.folder, each.stamp) for each in members.recordings], members.problems
    return members


def _of_stay(stay: Path) -> Members:
    status = (stay / layout.JOURNAL).stat()
    members = Members(stay, stamp=(stamp := (status.st_ino, status.st_size, status.st_mtime_ns)))
    members.entries, is_damaged = _journal(stay.resolve(), stamp)
    if is_damaged:
        members.problems.append(f"{layout.JOURNAL} is damaged, so a key press, or the stay's end, may be left out")
    first = stay.resolve().parent
    beds = layout.folders_of(first.parent, members.named[0] or _bed_of(first))
    has_successor = first in beds and any(layout.is_stay(x / layout.STAY) for x in beds[beds.index(first) + 1 :])
    members.is_open = not (members.discharged_utc or has_successor or members.problems)
    return members


@lru_cache(1)
def _journal(stay: Path, stamp: object) -> tuple[list[dict[str, Any]], bool]:
    """Its entries, and whether it is damaged. A week's is long, and is asked for every few seconds."""
    try:
        lines = list(entries_in(data := (stay / layout.JOURNAL).read_bytes()))
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}; check the stay's folder") from None
    is_whole = lines and None not in lines and b"\0" not in data and lines[0] and lines[0]["entry"] == "admitted"
    return list(filter(None, lines)), not is_whole or StoredStay(stay).seal() == "broken"


def _recordings_of(stay: Path, members: Members) -> list[Path]:
    """Each recording names its stay too, so one that the journal has lost is still found."""
    first, wanted = stay.resolve().parent, layout.stay_id(stay) or layout.stay_id(stay.parent)
    listed = [entry for entry in members.entries if entry["entry"] == "recording"]
    named = {first.parent / entry["name"]: layout.utc_seconds(entry["utc"]) for entry in listed}
    if named and first not in named and not next(iter(named)).exists():  # the first may have been renamed
        del named[next(iter(named))]
    beside = layout.folders_of(first.parent, members.named[0] or _bed_of(first))
    folders = [
        folder
        for folder in dict.fromkeys([first, *beside, *named])
        if (wanted and layout.stay_id(folder) == wanted)
        or (folder in (first, *named) and layout.is_undescribed(folder))
    ]
    # A folder that a crash left empty had nothing in it to miss. A deleted one's name may have been used again.
    gone = [each for each in named if each not in folders and (layout.is_recording(each) or not each.is_dir())]
    members.missing_utc += [named[each] for each in gone]
    members.problems += [f"the recording {each.name} has been moved or deleted, and is left out" for each in gone]
    return folders


def _chain(folder: Path) -> list[Path]:
    """Recordings of the first release have no stay, but each names the one that it continues."""
    chain, beside = [folder.resolve()], sorted(filter(layout.is_recording, folder.resolve().parent.glob("*")))
    links = {_continues(each): each for each in reversed(beside)}
    while (earlier := _continues(chain[0])) and earlier not in chain:
        chain.insert(0, earlier)
    while (later := links.get(chain[-1])) and later not in chain:
        chain.append(later)
    return chain


def _open(folders: Sequence[Path], members: Members, known: dict[Path, Recording]) -> None:
    opened: dict[Path, Recording] = {}
    for folder in sorted(folders, key=lambda each: each not in known and layout.is_undescribed(each)):
        try:
            if folder in known and known[folder].stamp == Recording.stamp_of(folder):
                opened[folder] = known[folder]
            elif layout.is_undescribed(folder):
                opened[folder] = Recording.salvaged(folder, next(reversed(opened.values()), None))
            else:
                opened[folder] = Recording(folder)
                if folder in known:
                    opened[folder].theirs = known[folder].theirs
        except InputError as error:
            if len(folders) == 1 and not layout.is_stay(members.folder):
                raise
            members.problems.append(f"a recording is left out: {error}")
            members.missing_utc += [_utc(x) or 0.0 for x in members.entries if x.get("name") == folder.name]
    members.recordings = [opened[folder] for folder in folders if folder in opened]
    for each in members.recordings:
        which = f"{each.folder.name}/" * (len(folders) > 1)
        members.problems += [f"{which}{name} {text}" for name, text in each.problems.items()]


def _continues(recording: Path) -> Path | None:
    with suppress(OSError, LookupError, TypeError, ValueError):
        name = layout.read_json(recording / layout.DESCRIPTION)["continues"]
        return (recording.parent / name).resolve() if name else None
    return None


def _bed_of(recording: Path) -> str:
    with suppress(OSError, LookupError, TypeError, ValueError):
        return str(layout.read_json(recording / layout.DESCRIPTION)["bed"])
    return recording.resolve().name.rpartition("_")[0]


def _utc(entry: dict[str, Any]) -> float | None:
    return layout.utc_seconds(entry["utc"]) if entry else None
