"""Score beats, QT, rhythms, alarms and warnings against whatever reference labels the records have."""

import argparse
from functools import partial

from qtvlive.cli.options import positive_seconds
from qtvlive.cli.research import add_research_options, annotator, print_left_out, run_cohort
from qtvlive.text import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="a record, a folder of WFDB records or a cohort list")
    add(
        "--horizon",
        type=positive_seconds,
        metavar="T",
        help="how early a warning may come before VT or VF and still count (default: 10:00)",
    )
    add(
        "--wave-annotator",
        type=annotator,
        default="q1c",
        metavar="EXT",
        help="the extension of the files of reference wave marks (default: q1c)",
    )
    add(
        "--beats-from",
        type=annotator,
        metavar="EXT",
        help="take the beats from the annotation files with this extension, and read no ECG",
    )
    add_research_options(parser, cohort=True)


def run(args: argparse.Namespace) -> int:
    from qtvlive.research.evaluate import HORIZON_S, TITLES, results, score_record
    from qtvlive.research.figures import json_line
    from qtvlive.research.records import entries_of

    entries = [entry for text in args.inputs for entry in entries_of(text, args.data, say)]
    work = partial(score_record, horizon_s=args.horizon or HORIZON_S, from_marks=bool(args.beats_from))
    scores, left_out, status = run_cohort(args, entries, work, (args.annotator, args.wave_annotator), args.beats_from)
    if unlabelled := [record for record, score in scores.items() if not score.labelled]:
        say(f"no .{args.annotator} labels and no onset, so counted as free of VT and VF: {', '.join(unlabelled)}")
    for result in results(scores) if scores else ():
        if args.json:
            print(*map(json_line, result.as_objects()), sep="\n")
        else:
            print(f"## {TITLES[result.measure]}\n\n{result.as_table()}\n")
    reasons = list(dict.fromkeys((entry.record, reason) for entry, reason in left_out.items()))
    if args.json:
        for record, reason in reasons:
            print(json_line({"measure": "left_out", "record": record, "reason": reason}))
    else:
        print_left_out(reasons)
    return status
