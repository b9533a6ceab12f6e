"""Run the monitor's engine over files at full speed. Each gets a folder of tables, and a row in records.csv."""

import argparse
import atexit
import gc
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from qtvlive.cli import worst_status
from qtvlive.cli.options import add_engine_options, add_source_options, named, positive_integer
from qtvlive.cli.progress import compile_with_progress, progress_bar
from qtvlive.cli.research import add_list_options
from qtvlive.errors import InputError
from qtvlive.text import printable, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="*", metavar="FILE", help="a file, folder, cohort list, recording, PhysioNet name, demo or -"
    )
    parser.add_argument(
        "--beats",
        nargs="+",
        action="extend",
        default=[],
        metavar="TABLE",
        help="analyse tables of RR and QT intervals in place of ECGs",
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="where to write the results and records.csv"
    )
    parser.add_argument(
        "--jobs", type=positive_integer, metavar="N", help="files to run at once (default: one per core)"
    )
    add_list_options(parser.add_argument)
    add_source_options(parser, clock=True)
    add_engine_options(parser)


def run(args: argparse.Namespace) -> int:
    if not args.files and not args.beats:
        raise InputError("there is nothing to analyze; name a FILE, or a table with --beats")
    return analyze(args, args.files, args.out, beats=args.beats, data=args.data, span=args.span, jobs=args.jobs)


def analyze(args: argparse.Namespace, files: Sequence[str], out: Path, **how: Any) -> int:
    # The libraries bring many objects that never die. Walking them, as they load and at exit, takes most of a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    from qtvlive import api
    from qtvlive.options import ANALYSING
    from qtvlive.research.analyzing import Onlooker

    class Terminal(Onlooker):
        def progress(self, title: str, total: float) -> AbstractContextManager[Callable[[float], None]]:
            return progress_bar(title, total)

        def compile(self) -> None:
            compile_with_progress()

        def ended(self, status: str, lines: Sequence[str], errors: Sequence[str]) -> None:
            if lines:
                print(*map(printable, lines), sep="\n  ", flush=True)
            super().ended(status, lines, errors)
            statuses.append(status)

    statuses: list[str] = []
    api.analyze_many(files, out, onlooker=Terminal(), **how, **named(args, ANALYSING))
    if len(statuses) > 1:
        print(printable(f"{out / 'records.csv'} has a row for each input"))
        if left_out := len(statuses) - statuses.count("done"):
            say(f"{left_out} of {len(statuses)} inputs were not analyzed")
    return worst_status(statuses)
