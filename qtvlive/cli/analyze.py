"""Run the monitor's engine over files at full speed. Each gets a folder of tables, and a row in records.csv."""

import argparse
import atexit
import gc
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtvlive.cli import say, worst_status
from qtvlive.cli.options import (
    add_engine_options,
    add_source_options,
    clock_options,
    config_for,
    positive_integer,
    settings_from,
    source_options,
)
from qtvlive.cli.progress import progress_bar
from qtvlive.cli.research import add_list_options
from qtvlive.errors import InputError
from qtvlive.sources.download import fetch_if_missing
from qtvlive.text import os_error_text, printable

if TYPE_CHECKING:
    from qtvlive.config import Config
    from qtvlive.research.batch import Runnable
    from qtvlive.research.inputs import Input
    from qtvlive.stream import SourceInfo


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
    # The libraries bring many objects that never die. Walking them, as they load and at exit, takes most of a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    from qtvlive.cli.progress import compile_with_progress
    from qtvlive.research.batch import run_jobs
    from qtvlive.research.cohort import SPAN_S
    from qtvlive.research.inputs import Input
    from qtvlive.research.jobs import is_analysis, result_folders
    from qtvlive.research.records_table import RowsJob, earlier_rows, naming, write_records
    from qtvlive.sources.resolve import absolute_name

    if not args.files and not args.beats:
        raise InputError("there is nothing to analyze; name a FILE, or a table with --beats")
    settings_from(args).config()  # a mistake in the settings is reported once, not for each input
    earlier_rows(args.out)  # as is a records.csv that is not ours, before the long work
    inputs = [*(each for text in dict.fromkeys(args.files) for each in _obtain(text, args)), *map(Input, args.beats)]
    records: dict[str, list[Input]] = {}
    for each in sorted(inputs, key=lambda each: bool(each.error)):  # so that one that is missing takes no other's name
        own = records.setdefault(absolute_name(each.source), [])
        own += [each] * all(each.entry != other.entry for other in own)
    sources = [own[0].source for own in records.values()]
    analysed = {text: folder for text in sources if text != "demo" and is_analysis(folder := Path(text).expanduser())}
    analyses = {text: partial(analysis_job, args, text) for text in sources if text not in analysed}
    folders = result_folders(analyses, args.out) | analysed
    length_s = getattr(args, "span", None) or SPAN_S  # `review` runs this command without the options of a list
    statuses, rows, jobs = [], {}, []
    for own in records.values():
        (text, _, error, status), entries = own[0], [each.entry for each in own]
        if error:
            statuses.append(status)
            rows[absolute_name(text)] = [naming(folders[text], text, entry) | {"error": error} for entry in entries]
        else:
            analysis = analyses[text](folders[text]) if text in analyses else None
            jobs.append(RowsJob(text, folders[text], analysis, entries, length_s))
    if jobs:
        compile_with_progress()
    try:
        with progress_bar("analyzing", len(jobs)) as advance:
            for outcome in run_jobs(jobs, args.jobs, advance):
                job = jobs[outcome.index]
                failed = [naming(job.folder, job.source, entry) | {"error": outcome.error} for entry in job.entries]
                lines, rows[absolute_name(job.source)] = outcome.result or ([], failed)
                if lines:
                    print(*map(printable, lines), sep="\n  ", flush=True)
                errors = dict.fromkeys(row["error"] for row in rows[absolute_name(job.source)] if "error" in row)
                for error in errors:
                    say(error)
                statuses.append("unusable" if errors and outcome.result else outcome.status)
    finally:  # what was finished before a Ctrl-C is in the table
        names = dict.fromkeys(absolute_name(each.source) for each in inputs)
        table = write_records(args.out, [row for name in names for row in rows.get(name, ())])
    if len(statuses) > 1:
        print(printable(f"{table} has a row for each input"))
        if left_out := len(statuses) - statuses.count("done"):
            say(f"{left_out} of {len(statuses)} inputs were not analyzed")
    return worst_status(statuses)


def analysis_job(
    args: argparse.Namespace, text: str, folder: Path, settings: Mapping[str, Any] | None = None
) -> "Runnable[list[str]]":
    """`settings` stand in for the defaults, and for those of a recording."""
    from qtvlive.research.beat_analysis import BeatsJob
    from qtvlive.research.beat_table import is_beat_table
    from qtvlive.research.jobs import Job

    if text not in args.beats and not is_beat_table(text):
        return Job(text, folder, source_options(args), partial(_config_for, args, settings))
    if any(clock_options(args)):
        raise InputError("a table of beats has no clock; use --start and --duration in place of --from and --to")
    return BeatsJob(text, folder, source_options(args), settings_from(args, settings).config())


def _config_for(args: argparse.Namespace, settings: Mapping[str, Any] | None, info: "SourceInfo") -> "Config":
    return config_for(args, replace(info, settings=settings) if settings else info)


def _obtain(text: str, args: argparse.Namespace) -> list["Input"]:
    """The records that it stands for, downloaded if need be. Why any is not to be had is said at once."""
    from qtvlive.research.inputs import Input, expand
    from qtvlive.research.jobs import is_analysis
    from qtvlive.sources.resolve import check_exists

    try:
        found = expand(text, args.out, getattr(args, "data", []), say)
        if found == [Input(text)] and not is_analysis(Path(text).expanduser()):
            fetch_if_missing(text, say, progress_bar)
            check_exists(text)
    except InputError as error:
        found = [Input(text, error=str(error))]
    except OSError as error:
        found = [Input(text, error=os_error_text(error), status="failed")]
    for problem in dict.fromkeys(each.error for each in found if each.error):
        say(problem)
    return found
