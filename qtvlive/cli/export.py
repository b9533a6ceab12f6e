"""Write the beats, wave marks and alarms of a recording or an analysis as WFDB annotations, and the ECG as EDF+."""

import argparse
from pathlib import Path

from qtvlive.cli import DONE, say
from qtvlive.cli.options import add_uncorrected_option
from qtvlive.errors import InputError
from qtvlive.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a recording, or one input's folder of results from analyze")
    add("--out", type=Path, metavar="DIR", help="where to write the files (default: beside what they come from)")
    add("--edf", action="store_true", help="also write the ECG, with its annotations, as RECORD_annotated.edf")
    add_uncorrected_option(parser)


def run(args: argparse.Namespace) -> int:
    from qtvlive.export.annotations import write_annotations
    from qtvlive.export.edf import write_edf
    from qtvlive.export.tables import write_reviewed_tables
    from qtvlive.store.case import open_case
    from qtvlive.store.layout import is_stay
    from qtvlive.store.stay import StoredStay

    case = open_case(args.folder, corrected=not args.uncorrected)
    if is_stay(case.folder):  # WFDB annotations go with one record
        *others, recording = StoredStay(case.folder).recordings()
        if others and not args.edf:
            raise InputError(
                f"this stay has {len(others) + 1} WFDB records; name one, such as {recording}, or add --edf"
            )
        case = case if others else open_case(recording, corrected=not args.uncorrected)
    folder = args.out or case.folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        edf, caveats = write_edf(case, folder) if args.edf else (None, [])
        written = {} if is_stay(case.folder) else write_annotations(case, folder)
        tables = None if args.uncorrected else write_reviewed_tables(case, folder)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; give another --out") from None
    for note in [*case.notes, *caveats]:
        say(note)
    for path, count in written.items():
        print(printable(f"{path}: {count} {path.suffix[1:]}"))
    if tables:
        print(printable(f"{tables}: the corrected tables, and the verdicts on the alarms"))
    if edf:
        print(printable(f"{edf}: the ECG, with its beats and alarms"))
    return DONE
