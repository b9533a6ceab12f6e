"""From what `analyze` was given, be that a file, a folder or a cohort list, to the records that it stands for."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import filterfalse
from pathlib import Path
from typing import NamedTuple

from qtvlive.errors import InputError
from qtvlive.research.cohort import CohortRow, is_cohort_list, locate, read_cohort
from qtvlive.sources import physionet
from qtvlive.sources.formats import SUFFIXES
from qtvlive.store.layout import STAY, is_analysis, is_stored, recordings_at
from qtvlive.store.source import replayable
from qtvlive.store.stay import is_empty_stay

_ENDINGS = (*SUFFIXES, ".csv", ".tsv", ".txt", ".gz", ".xml")
_PARTS_OF_A_RECORD = (".dat", ".mat", ".ecg")  # beside a WFDB header
_ABOUT_THE_FOLDER = re.compile(r"readme|licen[cs]e|sha256sums|records|annotators|changes|participants", re.IGNORECASE)
_LARGEST_LIST_BYTES, _ROWS_TRIED, _FEWEST_SAMPLES = 20_000_000, 20, 1000
_HEADER_BYTES = 1 << 22


class Input(NamedTuple):
    """`error` says why a record is not to be had."""

    source: str
    entry: CohortRow | None = None
    error: str = ""
    status: str = "unusable"  # of that error


def expand(text: str, out: Path | None, data: Sequence[Path], tell: Callable[[str], None]) -> list[Input]:
    """Anything that is neither a folder of records nor a cohort list stands for itself."""
    path = Path(os.path.expanduser(text))
    if text in ("", "-") or text.partition(":")[0] == "demo":
        return [Input(text)]
    if _is_list(path, data):
        return [_listed(entry, data) for entry in read_cohort(path, tell)]
    places = [path] if os.path.exists(path) else [parent / text for parent in (*data, *physionet.search_folders())]
    folder = next(filter(os.path.isdir, places), None)
    if folder is None or is_stored(folder) or is_analysis(folder) or os.path.isfile(f"{folder}.hea"):
        with suppress(InputError):
            return [Input(locate(CohortRow(text), data) if data and not os.path.exists(path) else text)]
        return [Input(text)]
    if is_empty_stay(folder / STAY):
        tell(f"{text} is passed over, as nothing was recorded in this stay")
        return []
    passed: Counter[str] = Counter()
    found = [Input(str(each)) for each in _records_in(folder, out and out.resolve(), passed) if not _skips(each, tell)]
    if passed:
        tell(
            f"in {text}, other files were passed over: {', '.join(f'{n} {kind}' for kind, n in passed.most_common(8))}"
        )
    if not found:
        raise InputError(f"{text} holds no file that ends in {', '.join(_ENDINGS)}, and no recording; name the files")
    is_one_recording = recordings_at(folder) == [Path(each.source) for each in found] and len(found) == 1
    return [Input(text)] if is_one_recording else found


def _skips(path: Path, tell: Callable[[str], None]) -> bool:
    """A cohort list in a folder of records is not one of them."""
    if is_list := _is_list(path, ()):
        tell(f"{path} is a cohort list, and is passed over; name it in place of the folder to get its columns")
    return is_list


def _is_list(path: Path, data: Sequence[Path]) -> bool:
    """An ECG may have a column or a title called `record` too, but it is long and names no record that exists."""
    if path.suffix.lower() in SUFFIXES or not (os.access(path, os.R_OK) and is_cohort_list(path)):
        return False
    if path.stat().st_size > _LARGEST_LIST_BYTES:
        return False
    with suppress(InputError):
        if any(not _listed(entry, data).error for entry in read_cohort(path)[:_ROWS_TRIED]):
            return True
    return len(path.read_bytes().splitlines()) < _FEWEST_SAMPLES


def _listed(entry: CohortRow, data: Sequence[Path]) -> Input:
    try:
        return Input(locate(entry, data), entry)
    except InputError as error:
        return Input(entry.record, entry, f"{error}; correct the list, or give its folder with --data")


def _records_in(folder: Path, out: Path | None, passed: Counter[str]) -> Iterator[Path]:
    """Subfolders too, but not those that hold our results. What is left out is counted by its ending."""
    paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    headers = {path.stem: _named_in(path) for path in paths if path.suffix.lower() == ".hea" and path.is_file()}
    parts = set().union(*headers.values())
    for stored in filterfalse(is_empty_stay, recordings_at(folder)):
        yield from replayable(stored)
    for path in paths:
        ending = path.suffix.lower()
        if is_stored(path):
            continue
        if is_empty_stay(path / STAY):
            passed["stay(s) in which nothing was recorded"] += 1
        elif is_analysis(path):
            passed["folder(s) of results"] += 1
        elif path.is_dir():
            if path.resolve() != out and not path.is_symlink():
                yield from _records_in(path, out, passed)
        elif path.name in parts or (ending == ".hea" and path.stem in parts):
            continue
        elif path.stem in headers and ending != ".hea" and (ending in _PARTS_OF_A_RECORD or ending not in _ENDINGS):
            continue  # its labels
        elif ending in _ENDINGS and not _ABOUT_THE_FOLDER.fullmatch(path.stem) and not path.is_fifo():
            yield path
        else:
            passed[ending or "without an ending"] += 1


def _named_in(header: Path) -> set[str]:
    """The signal files or the segments of a WFDB record."""
    with suppress(OSError), header.open(errors="replace") as file:
        lines = [line.split() for line in file.read(_HEADER_BYTES).splitlines() if not line.lstrip().startswith("#")]
        return {words[0] for words in list(filter(None, lines))[1:]} - {header.stem}
    return set()
