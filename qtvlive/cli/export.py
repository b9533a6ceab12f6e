"""Write the beats and alarms of a recording or an analysis as WFDB annotations, RECORD.beats and RECORD.alarms."""

import argparse
from pathlib import Path

from qtvlive.cli import DONE, say
from qtvlive.errors import InputError
from qtvlive.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a recording, or one input's folder of results from analyze")
    add("--out", type=Path, metavar="DIR", help="where to write the two files (default: beside what they come from)")


def run(args: argparse.Namespace) -> int:
    from qtvlive.study.annotations import write_annotations
    from qtvlive.study.case import open_case

    case = open_case(args.folder)
    folder = args.out or case.folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        written = write_annotations(case, folder)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; give another --out") from None
    for note in case.notes:
        say(note)
    for path, count in written.items():
        print(printable(f"{path}: {count} {path.suffix[1:]}"))
    return DONE
