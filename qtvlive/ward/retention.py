"""Looks after the folder of stays: warns before its disk fills, and deletes old ones if that is asked for."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from qtvlive.errors import InputError
from qtvlive.store import layout
from qtvlive.store.stay import StoredStay
from qtvlive.stream import SourceInfo

DAY_S = 86400.0
_EVENT_BYTES_PER_S = 700  # beats and windows, beside the samples


def disk_warning(folder: Path, sources: Sequence[SourceInfo], warn_free_gb: float) -> str | None:
    """When there is less room than the setting says, or than these beds fill in a day."""
    try:
        free = shutil.disk_usage(next(each for each in (folder, *folder.parents) if each.exists())).free
    except OSError:
        return None  # the recorder raises `storage`
    rates = (info.fs * len(info.lead_names) + sum(wave.fs for wave in info.waves) for info in sources)
    per_s = sum(rate * layout.SAMPLE_BYTES + _EVENT_BYTES_PER_S for rate in rates)
    if not (warn_free_gb and per_s) or free >= max(warn_free_gb * 1e9, per_s * DAY_S):
        return None
    room = f"{free / 1e9:.2f} GB, about {free / per_s / 3600:.0f} h of recording"
    return f"The disk is filling: {room}, are left for {folder}; move old stays away"


def delete_old_stays(parent: Path, before_utc: float) -> Iterator[str]:
    """Those discharged before then, with a line about each. A bed's newest stays, as it tells who is in the bed."""
    for folder in filter(layout.is_stay, layout.stays_at(parent)):
        with suppress(InputError, FileNotFoundError):
            first = folder.parent
            if first.is_symlink() or folder.is_symlink() or (folder / layout.JOURNAL).stat().st_mtime >= before_utc:
                continue
            stay = StoredStay(folder)
            beds_stays = [each for each in layout.folders_of(parent, stay.bed) if layout.is_stay(each / layout.STAY)]
            is_current = first not in beds_stays[:-1] or (folder / layout.SEAL).exists()
            if stay.is_open or stay.last_utc >= before_utc or is_current:
                continue
            try:
                for recording in stay.recordings():  # the journal goes last, so an interrupted deletion is taken up
                    if recording != first.resolve():
                        shutil.rmtree(recording)
                shutil.rmtree(first)
                yield f"The stay in {first} was deleted, as keep_days asks"
            except OSError as error:
                yield f"The stay in {first} is past keep_days, but cannot be deleted: {error.strerror}"
