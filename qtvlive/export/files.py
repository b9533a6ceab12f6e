"""All the files of one export."""

import shutil
from pathlib import Path
from typing import NamedTuple

from qtvlive.analysis.episodes import COLUMNS, Episodes
from qtvlive.errors import InputError
from qtvlive.events import Beat
from qtvlive.export.annotations import provenance, write_annotations
from qtvlive.export.edf import write_edf
from qtvlive.store import theirs
from qtvlive.store.case import Case
from qtvlive.store.files import write_whole
from qtvlive.store.frames import events_of
from qtvlive.store.tables import Tables, csv_text
from qtvlive.store.verdicts import verdict_tables
from qtvlive.text import file_name, printable

_ABOUT = "about.txt"


class Exported(NamedTuple):
    files: dict[Path, str]  # and what each holds
    notes: list[str]


def export(case: Case, out: Path | None, *, edf: bool) -> Exported:
    recordings, files, caveats = [x.folder for x in case.segments if x.folder], dict[Path, str](), list[str]()
    if len(recordings) != 1 and not edf:  # WFDB annotations go with one record
        example = f"name one, such as {recordings[-1]}, or add --edf" if recordings else "there is nothing to export"
        raise InputError(f"this stay has {len(recordings)} WFDB records; {example}")
    folder = out or (recordings[0] if len(recordings) == 1 else case.folder or Path())
    beats, name = events_of(Beat, case.beats()), file_name(case.record)
    episodes = csv_text(COLUMNS, Episodes(case).during().to_dict("records"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if edf:
            path, caveats = write_edf(case, beats, folder)
            files[path] = "the ECG, with its beats and alarms"
        if len(recordings) == 1:
            files |= {path: f"{n} {path.suffix[1:]}" for path, n in write_annotations(case, beats, folder).items()}
        write_whole(path := folder / f"{name}.episodes.csv", episodes.encode())
        files[path] = "the runs, pauses and rhythms, and the time that was not analysed"
        if len(said := case.theirs()):
            rows = (dict(zip(theirs.COLUMNS, row, strict=True)) for row in said.itertuples(index=False))
            write_whole(path := folder / f"{name}.{theirs.TABLE}", csv_text(theirs.COLUMNS, rows).encode())
            files[path] = "the hospital monitor's own heart rate, QT and alarms"
        reviewed = folder / f"{name}_reviewed"
        if case.is_corrected and any(file.stamp() for file in case.correction_files):
            _write_reviewed(case, beats, episodes, reviewed)
            files[reviewed] = "the corrected tables, and the verdicts on the alarms"
        elif (reviewed / _ABOUT).is_file():
            caveats.append(_remove(reviewed))
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; give another --out") from None
    return Exported(files, [*case.notes, *caveats])


def _write_reviewed(case: Case, beats: list[Beat], episodes: str, folder: Path) -> None:
    folder.mkdir(mode=0o700, exist_ok=True)
    with Tables(folder) as tables:
        tables.write([*beats, *case.window_events(), *case.alarms])
    about = "".join(f"{printable(line)}\n" for line in [provenance(case), *case.problems])
    for name, text in (verdict_tables(case.alarms, case.verdicts) | {"episodes.csv": episodes, _ABOUT: about}).items():
        write_whole(folder / name, text.encode())


def _remove(reviewed: Path) -> str:
    """Only what an export wrote, which can be written again from the corrections."""
    for name in ("beats", "windows", "leads", "alarms", "episodes", "verdicts", "verdicts_by_kind"):
        (reviewed / f"{name}.csv").unlink(missing_ok=True)
    (reviewed / _ABOUT).unlink()
    if not any(reviewed.iterdir()):
        shutil.rmtree(reviewed)
    return f"the corrected tables in {reviewed} are removed, as they would not agree with these files"
