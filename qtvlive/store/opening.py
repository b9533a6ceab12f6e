"""From a folder to its case, and from a case to the same once its files have changed."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from qtvlive.errors import InputError
from qtvlive.store import layout
from qtvlive.store.analysed import analysed_case
from qtvlive.store.case import Case
from qtvlive.store.correction_files import read_corrections
from qtvlive.store.members import Members, members_of
from qtvlive.store.recorded import recorded_case


def open_case(folder: Path, *, corrected: bool = True, whole: bool = False) -> Case:
    """With the corrections that were made in review, unless not `corrected`. With `whole`, a recording is its stay."""
    return replace(_opened(_one_in(folder.expanduser(), whole), whole, None, None, None), is_corrected=corrected)


def _one_in(folder: Path, whole: bool) -> Path:
    """A folder that holds just one stay, recording or analysis stands for that."""
    if layout.is_stored(folder) or layout.is_analysis(folder):
        return folder
    analyses = [path.parent for path in folder.glob(f"*/{layout.SUMMARY}")]
    if not (inside := sorted([*layout.recordings_at(folder), *analyses])):
        raise InputError(f"{folder} is no recording or analysis; name a folder that `monitor` or `analyze` wrote")
    if len(inside) == 1 or (whole and not analyses and _is_one_chain(inside)):
        return inside[0]
    raise InputError(f"{folder} holds {len(inside)} recordings or analyses; name one of them, such as {inside[-1]}")


def _is_one_chain(folders: list[Path]) -> bool:
    chain = {recording.folder for recording in members_of(folders[0], whole=True).recordings}
    return chain >= {folder.resolve() for folder in folders}


def _opened(folder: Path, whole: bool, members: Members | None, stamp: object, before: Case | None) -> Case:
    reported = before.reported if before else None
    if members or layout.is_stored(folder):
        members = members_of(folder, whole=whole, before=members)
        case, files = recorded_case(members, reported), members.stamp
    else:
        case, files = analysed_case(folder, reported), (folder / layout.SUMMARY).stat().st_mtime_ns
        if before and isinstance(stamp, tuple) and stamp[0] == files:  # so that its input is not hashed again
            case = replace(case, segments=before.segments)
    now = files, case.reported.stamps, case.end_s, [file.stamp() for file in case.correction_files]
    if before and now == stamp:
        return before
    case = replace(case, is_corrected=before.is_corrected, worked_out=before.worked_out) if before else case
    (saved, problems), reopen = read_corrections(case.correction_files), partial(_opened, folder, whole, members, now)
    return replace(case, saved=saved, damage=[*case.damage, *problems], reopen=reopen)
