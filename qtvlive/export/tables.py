"""The tables of `analyze` as a reviewer left them, with the verdicts on the alarms."""

from pathlib import Path

from qtvlive.export.annotations import provenance
from qtvlive.store import corrections
from qtvlive.store.adjudication import verdict_tables
from qtvlive.store.case import Case
from qtvlive.store.files import write_whole
from qtvlive.store.layout import is_stay
from qtvlive.store.stay import StoredStay
from qtvlive.store.tables import Tables
from qtvlive.text import file_name, printable


def write_reviewed_tables(case: Case, parent: Path) -> Path | None:
    """Returns their folder, or None if the case was never reviewed. With every correction undone, they are renewed."""
    reviewable = StoredStay(case.folder).recordings() if is_stay(case.folder) else [case.folder]
    if not any((each / corrections.FILE).exists() for each in reviewable):
        return None
    folder = parent / f"{file_name(case.record)}_reviewed"
    folder.mkdir(mode=0o700, exist_ok=True)
    with Tables(folder) as tables:
        tables.write([*case.beats, *case.windows, *case.alarms])
    texts = verdict_tables(case.alarms, case.verdicts) | {"about.txt": printable(provenance(case)) + "\n"}
    for name, text in texts.items():
        write_whole(folder / name, text.encode())
    return folder
