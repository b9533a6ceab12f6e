"""Run the monitor's engine over files at full speed, and write beats.csv, windows.csv, alarms.csv and summary.json."""

import argparse
from pathlib import Path

from qtvlive.cli import DONE, FAILED, UNUSABLE, say
from qtvlive.cli.options import add_engine_options, add_source_options, positive_integer, settings_from, source_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a file, recording, PhysioNet name, demo or -")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="gets a folder for each input")
    parser.add_argument("--jobs", type=positive_integer, metavar="N", help="files at a time (default: one per core)")
    add_source_options(parser)
    add_engine_options(parser)


def run(args: argparse.Namespace) -> int:
    from qtvlive.cli.progress import progress_bar
    from qtvlive.monitor import compile_kernels
    from qtvlive.study.analysis import Job, result_folders
    from qtvlive.study.batch import run_jobs
    from qtvlive.text import printable

    config, options = settings_from(args).config(), source_options(args)
    jobs = [
        Job(text, folder, options, config, args.qt_lead)
        for text, folder in result_folders(args.files, args.out).items()
    ]
    compile_kernels(say)
    statuses = []
    with progress_bar("analyzing", len(jobs)) as advance:
        for outcome in run_jobs(jobs, args.jobs, advance):
            if outcome.status == "done":
                print(*map(printable, outcome.lines), sep="\n  ", flush=True)
            else:
                say(outcome.lines[0])
            statuses.append(outcome.status)
    if len(jobs) > 1 and (left_out := len(jobs) - statuses.count("done")):
        say(f"{left_out} of {len(jobs)} inputs were not analyzed")
    return FAILED if "failed" in statuses else UNUSABLE if "unusable" in statuses else DONE
