"""Which stay a bed goes on with, and whether the disk proves that nobody has been admitted since."""

import json
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import takewhile
from pathlib import Path

from qtvlive.errors import InputError
from qtvlive.settings import BedSettings
from qtvlive.sources.resolve import is_device
from qtvlive.store import layout
from qtvlive.store.journal import Journal
from qtvlive.store.recording import Recording
from qtvlive.store.stay import StoredStay
from qtvlive.ward.identity import Doubt
from qtvlive.ward.register import OCCUPANT
from qtvlive.ward.resume.reading import Earlier, from_recording, from_stay

Stored = StoredStay | Recording
_OTHER_KIND = "one is test data and the other a live patient"


@dataclass(frozen=True)
class Resumed:
    earlier: Earlier | None = None
    remark: str | None = None


def whose(folder: Path) -> tuple[str, str | None] | None:
    """The bed and the configured patient of a stay or a recording. None for a folder of stays."""
    return ((stored := _stored_at(folder)).bed, _configured(stored)) if _is_one_patients(folder) else None


def home_of(folder: Path) -> Path:
    """The folder of stays that `--resume` stands for."""
    folder = folder.expanduser().resolve()
    if not _is_one_patients(folder):
        return folder
    return stored.home if isinstance(stored := _stored_at(folder), StoredStay) else folder.parent


def resume(folder: Path | None, bed: BedSettings, test_data: bool | None, home: Path | None) -> Resumed:
    """A folder of stays is for unattended restarts: whatever it holds, the bed starts.

    `home` is where this run keeps its stays. `test_data` is None for a source that has not said yet.
    """
    if folder is None:
        return Resumed()
    folder, name = folder.expanduser(), str(bed.name)
    if _is_one_patients(folder):
        try:
            stored, lost = _checked(_stored_at(folder), bed, test_data), None
        except InputError as error:
            raise InputError(f"cannot resume: {error}; leave out --resume to start afresh") from None
    else:
        found, lost = _newest(list(dict.fromkeys([folder.resolve(), home or folder.resolve()])), name, test_data)
        lost = lost or _contradiction(home or folder.resolve(), name, test_data, found)
        if isinstance(found, str):
            if not (lost := lost or _under_another_name(home or folder, bed)):
                return Resumed(remark=f"not resumed, so the baselines are learned afresh: {found}")
            # The configured ID may be that of somebody who left long ago.
            return Resumed(Earlier(None, patient_of(bed), None, time.time(), distrust=Doubt(lost, may_be_same=False)))
        stored = found
    earlier = from_recording(stored) if isinstance(stored, Recording) else _taken_up(stored, name, home)
    if lost:
        earlier.distrust = Doubt(lost, may_be_same=False)
    elif isinstance(stored, StoredStay):
        earlier.distrust = _distrust(stored, is_ours=earlier.journal is not None) or earlier.distrust
    return Resumed(earlier, f"resuming {stored.folder}" if earlier.admitted_utc and not earlier.distrust else None)


def _taken_up(stay: StoredStay, bed: str, home: Path | None) -> Earlier:
    earlier, is_ours = from_stay(stay), stay.home == home and stay.bed == bed
    if earlier.doubt and stay.doubt and (former := _open_stay_with(stay.doubt["former"], stay)):
        earlier.former = from_stay(former)
        earlier.former.journal = Journal.reopened(former) if is_ours else None
    elif earlier.doubt:
        earlier.doubt = replace(earlier.doubt, may_be_same=False)
    earlier.journal = Journal.reopened(stay, earlier.former.journal if earlier.former else None) if is_ours else None
    return earlier


def _open_stay_with(stay_id: str | None, beside: StoredStay) -> StoredStay | None:
    for folder in reversed(layout.folders_of(beside.home, beside.bed) if stay_id else ()):
        with suppress(InputError):
            if layout.stay_id(folder / layout.STAY) == stay_id and (stay := StoredStay(folder / layout.STAY)).is_open:
                return stay
    return None


def _distrust(stay: StoredStay, *, is_ours: bool) -> Doubt | None:
    seal, commands = stay.seal(), [entry["command"].get("do") for entry in stay.entries if entry["entry"] == "command"]
    if seal == "missing" or not (stay.is_open or "discharge" in commands):
        return Doubt("a later admission or discharge was not stored, or its stay is missing", may_be_same=False)
    if is_ours and not os.access(stay.folder, os.W_OK):
        return Doubt("the disk cannot be written, so a later admission would have left no trace", may_be_same=False)
    if seal == "broken":
        lines = f", in {stay.damaged_lines} line(s)" if stay.damaged_lines else ""
        return Doubt(f"{stay.folder / layout.JOURNAL} is damaged{lines}")
    return None


def _newest(parents: Sequence[Path], bed: str, test_data: bool | None) -> tuple[Stored | str, str | None]:
    """The newest that can be read, or why there is none. And what is wrong with any later folder of the bed."""
    why, later = f"{parents[0]} has no recording of this bed", dict[Path, str]()
    folders = [folder for parent in parents for folder in layout.folders_of(parent, bed)]
    for folder in sorted(folders, key=layout.start_in_name)[::-1]:
        later[folder] = f"{folder} is empty or damaged, and may be of a later admission"
        with suppress(InputError):
            stored = _stored_at(folder)
            if isinstance(stored, Recording) and layout.stay_id(folder) and stored.bed == bed:
                later[folder] = f"the journal of the stay that {folder} belongs to is missing or damaged"
                if _suits(stored, test_data):
                    continue
            its_own = {folder.name, *(stored.listed() if isinstance(stored, StoredStay) else ())}
            if stored.bed == bed and _suits(stored, test_data):  # two names may have the same spelling in a file name
                unexplained = takewhile(lambda each: each.name not in its_own, later)  # noqa: B023
                return stored, next((later[each] for each in unexplained), None)
            why = f"{folder} does not match this source: {_OTHER_KIND}" if stored.bed == bed else why
            later = {each: trouble for each, trouble in later.items() if each.name not in its_own}
    return why, next(iter(later.values()), None)


def _under_another_name(home: Path, bed: BedSettings) -> str | None:
    """A bed that is renamed must not bring back the patient of its configuration."""
    for seal in home.glob(f"*/{layout.STAY}/{layout.SEAL}") if bed.patient is not None else ():
        with suppress(InputError, OSError):
            other, source, patient = _occupancy(seal.parent, seal.stat().st_mtime_ns)
            if source == bed.source and is_device(bed.source) and other != str(bed.name) and patient != patient_of(bed):
                return f'{source} was last the source of "{other}", where somebody else was admitted or discharged'
    return None


@lru_cache(maxsize=1024)
def _occupancy(folder: Path, _version: int) -> tuple[str, str | None, str | None]:
    """Every new bed of a ward asks about every other."""
    stay = StoredStay(folder)
    return stay.bed, stay.newest.get("source", {}).get("name"), stay.patient if stay.is_open else None


def _contradiction(home: Path, bed: str, test_data: bool | None, found: Stored | str) -> str | None:
    with suppress(OSError, LookupError, TypeError, ValueError):
        noted = json.loads(layout.state_file(home, bed, OCCUPANT).read_bytes())
        is_found = isinstance(found, StoredStay) and found.id == noted["stay"]
        has_left = isinstance(found, StoredStay) and found.is_open and not noted["is_open"] and found.seal() != "broken"
        if test_data in (None, noted["test_data"]) and (has_left or not is_found):
            return f"this bed's last admission or discharge is missing from {home}"
    return None


def patient_of(bed: BedSettings) -> str | None:
    return None if bed.patient is None else str(bed.patient)


def _stored_at(folder: Path) -> Stored:
    """A recording stands for the stay that it is part of."""
    if stay := next(filter(layout.is_stay, (folder, folder / layout.STAY)), None):
        return StoredStay(stay)
    recording = Recording(folder)
    return StoredStay(stay) if (stay := layout.stay_of(folder, recording.bed)) else recording


def _is_one_patients(folder: Path) -> bool:
    """A stay or a recording, and not a folder of stays."""
    return layout.is_stored(folder) or layout.is_stay(folder / layout.STAY)


def _configured(stored: Stored) -> str | None:
    return stored.patient if isinstance(stored, Recording) else stored.newest.get("configured", {}).get("patient")


def _suits(stored: Stored, test_data: bool | None) -> bool:
    was = stored.info.origin != "live" if isinstance(stored, Recording) else stored.test_data
    return was is None or test_data is None or was == test_data


def _checked(stored: Stored, bed: BedSettings, test_data: bool | None) -> Stored:
    if isinstance(stored, StoredStay) and not stored.is_open:
        raise InputError(f"the patient of {stored.folder} was discharged; the folder that holds it has the later stays")
    if patient_of(bed) not in (stored.patient, _configured(stored)):
        whose = f'patient "{stored.patient}"' if stored.patient else "a patient with no ID"
        raise InputError(f"{stored.folder} is of {whose}, which is not this bed's patient")
    if not _suits(stored, test_data):
        raise InputError(f"{stored.folder} does not match {bed.source}: {_OTHER_KIND}")
    return stored
