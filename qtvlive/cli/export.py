"""Write the beats, wave marks and alarms of a recording or an analysis as WFDB annotations, and the ECG as EDF+."""

import argparse
from pathlib import Path

from qtvlive.cli import DONE
from qtvlive.cli.options import add_uncorrected_option
from qtvlive.text import printable, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a recording, or one input's folder of results from analyze")
    add("--out", type=Path, metavar="DIR", help="where to write the files (default: beside what they come from)")
    add("--edf", action="store_true", help="also write the ECG, with its annotations, as RECORD_annotated.edf")
    add_uncorrected_option(parser)


def run(args: argparse.Namespace) -> int:
    from qtvlive.api import write_export

    files, notes = write_export(args.folder, args.out, edf=args.edf, corrected=not args.uncorrected)
    for note in notes:
        say(note)
    for path, what in files.items():
        print(printable(f"{path}: {what}"))
    return DONE
