"""`monitor --resume`: which stay each bed goes on with. One patient's baselines must never reach another."""

import argparse
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from qtvlive.errors import InputError
from qtvlive.recording import layout
from qtvlive.recording.journal import Journal, StoredStay
from qtvlive.recording.reader import Recording
from qtvlive.settings import BedSettings, Settings
from qtvlive.ward.resume import Earlier, from_recording, from_stay
from qtvlive.ward.stay import Choices

Stored = StoredStay | Recording
_OTHER_KIND = "one is test data and the other a live patient"


@dataclass(frozen=True)
class Resumed:
    earlier: Earlier | None = None
    remark: str | None = None


def named_as_before(args: argparse.Namespace, settings: Settings, beds: list[BedSettings]) -> list[BedSettings]:
    """A stay or a recording that is named on the command line gives the bed and patient that are not."""
    if args.resume is None:
        return beds
    folder = args.resume.expanduser()
    if not args.sources and not settings.beds:
        raise InputError("--resume needs the source too; name the same one as in the first run")
    if not folder.is_dir() and args.resume != args.record:
        raise InputError(f"there is no folder {folder}; give --resume a stay, or the folder that holds them")
    if not _is_one_patients(folder):
        return beds
    if len(beds) > 1:
        raise InputError(f"{folder} is one bed's recording; for several beds, give --resume the folder that holds it")
    stored, bed = _stored_at(folder), beds[0]
    name = stored.bed if args.sources and not args.bed else bed.name
    return [replace(bed, name=name, patient=_configured(stored) if bed.patient is None else bed.patient)]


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
            stored = _checked(_stored_at(folder), bed, test_data)
        except InputError as error:
            raise InputError(f"cannot resume: {error}; leave out --resume to start afresh") from None
    else:
        try:
            found = newest_stored(list(dict.fromkeys([folder.resolve(), home or folder.resolve()])), name, test_data)
        except InputError as error:
            return _unknown_patient(bed, str(error))
        if isinstance(found, str):
            return Resumed(remark=f"not resumed, so the baselines are learned afresh: {found}")
        stored = found
    if isinstance(stored, Recording):
        return Resumed(from_recording(stored), f"resuming {stored.folder}")
    earlier = from_stay(stored)
    if stored.home == home and stored.bed == name:
        earlier.journal = Journal.reopened(StoredStay(stored.folder.resolve()))
    return Resumed(earlier, f"resuming {stored.folder}" if stored.is_open else None)


def newest_stored(parents: Sequence[Path], bed: str, test_data: bool | None = None) -> Stored | str:
    """Or why there is none. Raises InputError if the newest cannot be read: an older one may be another patient's."""
    why = f"{parents[0]} has no recording of this bed"
    folders = [folder for parent in parents for folder in layout.folders_of(parent, bed) if _is_one_patients(folder)]
    for folder in sorted(folders, key=layout.start_in_name)[::-1]:
        stored = StoredStay(folder / layout.STAY) if layout.is_stay(folder / layout.STAY) else Recording(folder)
        if stored.bed != bed:  # two names may have the same spelling in a file name
            continue
        if not _suits(stored, test_data):
            why = f"{folder} does not match this source: {_OTHER_KIND}"
        elif isinstance(stored, StoredStay) or layout.stay_id(folder) is None:
            return stored
        elif layout.stay_of(folder, bed) is None:  # or else its stay comes in its own turn, by the time of admission
            raise InputError(f"the journal of the stay that {folder} belongs to is missing or damaged")
    return why


def _unknown_patient(bed: BedSettings, why: str) -> Resumed:
    """The configured ID may be that of somebody who left long ago."""
    now, doubt = time.time(), Choices(doubt="the last stay cannot be read; admit the patient again")
    earlier = Earlier(None, patient_of(bed), now, now, by_hand=True, choices=doubt)
    return Resumed(earlier, f"not resumed, so the patient has no ID and the baselines are learned afresh: {why}")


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
