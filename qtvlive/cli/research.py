"""What the research commands share: options, and running a cohort's records."""

import argparse
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from qtvlive.cli import worst_status
from qtvlive.cli.options import (
    add_engine_options,
    add_source_options,
    add_uncorrected_option,
    options_of,
    positive_integer,
    positive_seconds,
)
from qtvlive.cli.progress import compile_with_progress, progress_bar
from qtvlive.errors import InputError
from qtvlive.text import say

if TYPE_CHECKING:
    from qtvlive.options import Options
    from qtvlive.research.cohort import CohortRow
    from qtvlive.research.references import References
    from qtvlive.store.case import Case

T = TypeVar("T")
_PICTURES = (".png", ".svg", ".pdf")
_NAMES_IN_A_NOTE = 3


class CohortRun(NamedTuple, Generic[T]):
    results: dict[str, T]  # by record, in the list's order
    left_out: dict["CohortRow", str]  # with the reason
    status: int


def output_file(text: str) -> Path:
    """An argparse type for a file to write, checked before the long work starts."""
    path = Path(text)
    if os.path.isdir(path) or not os.path.isdir(path.parent):
        raise argparse.ArgumentTypeError(f'cannot write "{text}"; name a file in a folder that exists')
    return path


def picture_file(text: str) -> Path:
    if Path(text).suffix.lower() not in _PICTURES:
        raise argparse.ArgumentTypeError(f'"{text}" names no picture; end it in {", ".join(_PICTURES)}')
    return output_file(text)


def _existing_folder(text: str) -> Path:
    if not os.path.isdir(text):
        raise argparse.ArgumentTypeError(f'there is no folder "{text}"')
    return Path(text)


def annotator(text: str) -> str:
    if not re.fullmatch(r"\.?\w+", text):
        raise argparse.ArgumentTypeError(f'"{text}" is no annotator; give the ending of its files, such as atr')
    return text.removeprefix(".")


def add_list_options(add: Callable[..., object], *, span: bool = True) -> None:
    add("--data", type=_existing_folder, action="append", default=[], metavar="DIR", help="look for records here first")
    if span:
        add(
            "--span",
            type=positive_seconds,
            metavar="T",
            help="how long a span lasts if the list gives only its start or its end (default: 10:00)",
        )


def add_research_options(
    parser: argparse.ArgumentParser, *, cohort: bool = False, plot: bool = False, span: bool = False
) -> None:
    add = parser.add_argument
    if cohort:
        add_list_options(add, span=span)
        add(
            "--annotator",
            type=annotator,
            default="atr",
            metavar="EXT",
            help="the extension of the files of beat and rhythm labels (default: atr)",
        )
        add("--jobs", type=positive_integer, metavar="N", help="records to run at once (default: one per core)")
    if plot:
        add("--plot", type=picture_file, metavar="FILE", help="draw the results into a PNG, SVG or PDF file")
    add("--json", action="store_true", help="print JSON Lines in place of tables")
    add_uncorrected_option(parser)
    add_source_options(parser)
    add_engine_options(parser)


def load_one(args: argparse.Namespace) -> "Case":
    """The case of `args.input`. Its notes are shown."""
    from qtvlive.research.loading import case_of
    from qtvlive.sources.resolve import check_exists
    from qtvlive.store.layout import is_analysis

    if not is_analysis(Path(args.input).expanduser()):
        check_exists(args.input)  # before the kernels compile
    options = _ready(args)
    with progress_bar("analyzing", 1) as advance:
        case = case_of(args.input, options, advance, corrected=not args.uncorrected)
    for note in case.notes:
        say(note)
    return case


def _ready(args: argparse.Namespace) -> "Options":
    """A mistake in them is reported once, and before the kernels compile."""
    options = options_of(args)
    options.settings().config()
    compile_with_progress()
    return options


def run_cohort(
    args: argparse.Namespace,
    entries: Sequence["CohortRow"],
    work: Callable[["Case", "References", Sequence["CohortRow"]], T],
    annotators: tuple[str, ...],
    beats_from: str | None = None,
) -> CohortRun[T]:
    """Every record that is left out is named. One that is merely missing does not change the exit status."""
    from qtvlive.research.batch import run_jobs
    from qtvlive.research.records import RecordJob, find_records

    records, missing = find_records(entries, args.data)
    if not records:
        raise InputError(f'none of the records was found, such as "{missing[0].record}"; give their folder with --data')
    if absent := list(dict.fromkeys(entry.record for entry in missing)):
        say(f"{len(absent)} of {len(absent) + len(records)} records were not found: {', '.join(absent)}")
    options = _ready(args)
    jobs = [RecordJob(record, options, work, annotators, beats_from, not args.uncorrected) for record in records]
    with progress_bar("analyzing", len(jobs)) as advance:
        outcomes = sorted(run_jobs(jobs, args.jobs, advance), key=lambda outcome: outcome.index)
    results, left_out = {}, dict.fromkeys(missing, "not found")
    notes: dict[str, list[str]] = {}
    for record, outcome in zip(records, outcomes, strict=True):
        if outcome.result is None:
            say(outcome.error)
            left_out |= dict.fromkeys(record.entries, outcome.error)
            continue
        # Two lists in different folders may each have a record of this name.
        results[record.source if record.name in results else record.name] = outcome.result[0]
        for note in outcome.result[1]:
            notes.setdefault(note, []).append(record.name)
    for note, names in notes.items():
        more = len(names) - _NAMES_IN_A_NOTE
        say(f"{', '.join(names[:_NAMES_IN_A_NOTE])}{f' and {more} more' if more > 0 else ''}: {note}")
    return CohortRun(results, left_out, worst_status([outcome.status for outcome in outcomes]))


def print_left_out(reasons: Sequence[tuple[str, str]]) -> None:
    """Records and why each gave nothing, under the tables, so that a saved result names them too."""
    from qtvlive.research.figures import markdown_text

    records: dict[str, list[str]] = {}
    for record, reason in dict.fromkeys(reasons):
        records.setdefault(reason, []).append(record)
    if records:
        print("## Left out\n")
    for reason, names in records.items():
        print("-", markdown_text(f"{', '.join(names)}: {reason}"))
