"""What the writer and the reader agree on: file names, and how values are spelt."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

from platformdirs import user_data_path, user_state_path

from qtvlive import ascii_json
from qtvlive.config import Limits
from qtvlive.text import file_name

FORMAT = 1
STAY_FORMAT = 1

STAY = "stay"  # a folder in that of its first recording, so that a folder of recordings holds nothing else
JOURNAL = "stay.jsonl"
SEAL = "current.json"
DESCRIPTION = "recording.json"
HEADER = "ecg.hea"
SIGNAL = "ecg.dat"
NOTES = "notes.jsonl"
EVENTS = "events.jsonl"
PACED = "paced.bin"
THEIRS = "theirs.jsonl"
BASELINE = "baseline.json"
CORRECTIONS = "corrections.jsonl"
SUMMARY = "summary.json"  # of an analysis

SAMPLE_TYPE = "<i4"  # WFDB format 32
SAMPLE_BYTES = 4
PACED_TYPE = "<i8"
INVALID = -(2**31)
LARGEST = 2**31 - 1

# The fields of SourceInfo that are stored.
SOURCE_FIELDS = (
    "name",
    "kind",
    "fs",
    "lead_names",
    "start_sample",
    "rails_mv",
    "calibrated",
    "notes",
    "no_variability",
    "simulator",
)

# The calls on the monitor that a recording may hold, and their arguments. Limits are checked by the monitor.
ACTIONS = {
    "relearn": {"lead", "reason"},
    "change_lead": {"lead", "name"},
    "reset_baseline": set(),
    "restore_baseline": {"state"},
    "set_limits": set(Limits().to_dict()),
    "set_t_end": {"t_end_ms", "lock"},
    "set_qt_lead": {"lead"},
    "set_baseline_qtc": {"qtc_ms"},
    "mark_dose": {"text"},
    "withhold": {"what", "reason"},
}


def wave_file(kind: str) -> str:
    return f"{kind}.dat"


def wave_header(kind: str) -> str:
    return f"{kind}.hea"


def is_recording(folder: Path) -> bool:
    return os.path.isfile(folder / DESCRIPTION)


def is_stay(folder: Path) -> bool:
    return os.path.isfile(folder / JOURNAL)


def is_analysis(folder: Path) -> bool:
    return os.path.isfile(folder / SUMMARY)


def is_stored(folder: Path) -> bool:
    """A recording, or a stay, which reads as one."""
    return is_recording(folder) or is_stay(folder)


def stay_id(folder: Path) -> str | None:
    """Of a stay, or of the one that a recording was made in. None if it has none, or none that can be read."""
    try:
        if not is_stay(folder):
            named = read_json(folder / DESCRIPTION)["stay"]
        else:
            with (folder / JOURNAL).open("rb") as journal:
                named = ascii_json.decode(journal.readline())["stay"]
    except (OSError, LookupError, TypeError, ValueError):
        return None
    return named if isinstance(named, str) else None


def stays_at(folder: Path) -> dict[Path, list[Path]]:
    """The stays in a folder, each with its recordings. A recording that has no stay there stands for itself."""
    if is_stored(folder):
        return {folder: [folder]}
    try:
        inside = sorted(folder.iterdir())
    except (OSError, ValueError):
        return {}
    stays = list(filter(is_stay, [*inside, *(each / STAY for each in inside)]))
    by_id = {stay_id(stay) or stay_id(stay.parent): stay for stay in stays}
    found = {stay: list[Path]() for stay in stays}
    by_id.pop(None, None)
    for recording in filter(is_recording, inside):
        stay = by_id.get(stay_id(recording)) or _stay_naming(recording, stays)
        found.setdefault(stay or recording, []).append(recording)
    return dict(sorted(found.items()))


def _stay_naming(recording: Path, stays: list[Path]) -> Path | None:
    """For a recording that can no longer say which it was made in."""
    with suppress(OSError):
        for stay in stays if is_undescribed(recording) else ():
            if stay.parent == recording or json_line({"name": recording.name})[1:] in (stay / JOURNAL).read_bytes():
                return stay
    return None


def is_undescribed(recording: Path) -> bool:
    """It was written to, but its description is damaged or gone."""
    try:
        return "format" not in dict(read_json(recording / DESCRIPTION))
    except (OSError, TypeError, ValueError):
        return any(os.path.exists(recording / name) for name in (SIGNAL, EVENTS))


def recordings_at(folder: Path) -> list[Path]:
    """What a folder offers to be read: itself, or else each stay in it. A stay of one recording is that recording."""
    found = stays_at(folder)
    return [parts[0] if len(parts) == 1 else stay for stay, parts in found.items() if parts] or list(found)


def stay_of(recording: Path, bed: str) -> Path | None:
    """None if the recording was made in no stay, or has been parted from it."""
    stays = [folder / STAY for folder in [recording, *folders_of(recording.resolve().parent, bed)[::-1]]]
    stays, wanted = list(filter(is_stay, stays)), stay_id(recording)
    if wanted is None:
        return _stay_naming(recording, stays)
    return next((stay for stay in stays if wanted == (stay_id(stay) or stay_id(stay.parent))), None)


def folders_of(parent: Path, bed: str) -> list[Path]:
    """Those that are named for this bed, the oldest first."""
    return [folder for _, _, folder in _named_for(parent, bed)]


def name_beside(recording: Path, later: Path) -> str:
    """As `continues` names it."""
    return recording.name if recording.parent == later.parent else str(recording)


def default_folder() -> Path:
    """The user's own folder of recordings."""
    return user_data_path("qtvlive", appauthor=False) / "recordings"


def state_file(parent: Path, bed: str, suffix: str) -> Path:
    """For what a bed keeps apart from its stays, so that it outlasts their disk and their folders."""
    folder, name = (digest(each)[:12] for each in (str(parent), bed))
    return user_state_path("qtvlive", appauthor=False) / folder / f"{name}.{suffix}"


def start_in_name(folder: Path) -> str:
    return folder.name.rpartition("_")[2].partition("Z")[0]


def next_folder(parent: Path, bed: str, utc: float) -> Path:
    """Makes one that sorts after the bed's others, even if the clock has been set back."""
    parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    now = f"{datetime.fromtimestamp(utc, UTC):%Y%m%dT%H%M%S}", 0
    stamp, taken = max([now, *(each[:2] for each in _named_for(parent, bed))])
    for number in count(taken + 1):
        folder = parent / f"{file_name(bed)}_{stamp}Z{'' if number == 1 else f'-{number}'}"
        with suppress(FileExistsError):
            folder.mkdir(mode=0o700)
            break
    return folder


def _named_for(parent: Path, bed: str) -> list[tuple[str, int, Path]]:
    pattern = re.compile(rf"{re.escape(file_name(bed))}_(\d{{8}}T\d{{6}})Z(?:-(\d+))?")
    matches = map(pattern.fullmatch, os.listdir(parent) if parent.is_dir() else ())
    return sorted((match[1], int(match[2] or 1), parent / match[0]) for match in matches if match)


def utc_seconds(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


def json_line(fields: Mapping[str, Any]) -> bytes:
    return ascii_json.encode_compactly(fields).encode() + b"\n"


def json_page(fields: Mapping[str, Any]) -> bytes:
    """For a file that people read too."""
    return ascii_json.encode_indented(fields).encode() + b"\n"


def digest(facts: object) -> str:
    return hashlib.sha256(ascii_json.encode(facts).encode()).hexdigest()


def read_json(path: Path) -> Any:
    return ascii_json.decode(path.read_bytes())


def json_objects(data: bytes) -> Iterator[Any]:
    """None stands for a damaged line. A last one that a crash tore is no damage: it was never confirmed."""
    for line in filter(bytes.strip, data.split(b"\n")[:-1]):
        try:
            yield ascii_json.decode(line)
        except ValueError:
            yield None
