"""Compare the groups of a cohort list on any indices, in one table."""

import argparse
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from qtvlive.cli.research import add_research_options, output_file, print_left_out, run_cohort
from qtvlive.errors import InputError
from qtvlive.text import say

if TYPE_CHECKING:
    from qtvlive.research.adjusting import Covariate
    from qtvlive.research.cohort import CohortRow
    from qtvlive.research.compare import Comparison, Sample


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("lists", nargs="+", type=Path, metavar="LIST", help="a CSV file: record, patient, group, start, end, onset")
    add(
        "--index",
        action="append",
        metavar="NAME",
        help="a column of windows.csv, a figure such as sdnn_ms or pvc_burden, or a sum such as a+b; repeatable",
    )
    add(
        "--adjust",
        action="append",
        default=[],
        metavar="NAME",
        help="adjust for this covariate, which is a column of the list or an index; repeatable",
    )
    add("--format", choices=["markdown", "csv"], help="the format of the table (default: markdown)")
    add(
        "--summary",
        choices=["mean", "median"],
        default="mean",
        help="show each group as mean and SD, or as median and quartiles (default: mean)",
    )
    add(
        "--outliers",
        choices=["kept", "removed", "replaced"],
        default="replaced",
        help="how the QT spectrum treats outlying beats (default: replaced)",
    )
    add("--values", type=output_file, metavar="FILE", help="write each row's values to this CSV file")
    add_research_options(parser, cohort=True, plot=True, span=True)


def run(args: argparse.Namespace) -> int:
    from qtvlive.research import compare as comparing
    from qtvlive.research.cohort import SPAN_S

    if args.json and args.format:
        raise InputError("--json prints no table; give it or --format, not both")
    indices = list(dict.fromkeys(args.index or comparing.DEFAULT_INDICES))
    for index in indices:
        comparing.check_index(index)
    entries = _read_lists(args.lists, args.values)
    adjusted_for = comparing.covariate_names(args.adjust, entries)
    wanted = list(dict.fromkeys([*indices, *filter(comparing.is_measured, adjusted_for)]))
    work = partial(comparing.measure_all, length_s=args.span or SPAN_S, outliers=args.outliers, indices=wanted)
    results, left_out, status = run_cohort(args, entries, work, (args.annotator,))
    measured = {sample.entry: sample for samples in results.values() for sample in samples}
    samples = [measured.get(entry) or comparing.Sample(entry, None, None, {}, left_out[entry]) for entry in entries]
    covariates = comparing.covariate_values(samples, adjusted_for)
    comparisons = [comparing.compare(samples, index, covariates) for index in indices]
    if args.json:
        _print_json(samples, comparisons, wanted)
    else:
        _print_table(args, samples, comparisons, covariates)
    if args.values:
        _write_values(samples, wanted, args.values)
    if not any(group for comparison in comparisons for group in comparison.groups.values()):
        raise InputError("no row of the list gave a value; each one's reason is printed above")
    if args.plot:
        from qtvlive.research.plots import plot_comparisons

        plot_comparisons(comparisons, args.plot)
    return status


def _read_lists(paths: Sequence[Path], values: Path | None) -> list["CohortRow"]:
    from qtvlive.research.cohort import read_cohort

    entries = []
    for path in paths:
        entries += (rows := read_cohort(path, say))
        if without := next((row for row in rows if not row.group), None):
            raise InputError(f'{path} gives "{without.record}" no group; fill in a "group" column')
        if values and values.exists() and os.path.samefile(path, values):
            raise InputError(f"--values would overwrite the list {path}; name another file")
    return list({entry._replace(covariates=()): entry for entry in entries}.values())


def _print_json(samples: Sequence["Sample"], comparisons: Sequence["Comparison"], indices: Sequence[str]) -> None:
    from qtvlive.research.figures import json_line
    from qtvlive.research.records_table import covariate_cells

    for sample in samples:
        print(json_line({"result": "row", **sample.as_row(indices), "covariates": covariate_cells(sample.entry, ())}))
    for comparison in comparisons:
        print(*map(json_line, comparison.as_objects()), sep="\n")


def _print_table(
    args: argparse.Namespace,
    samples: Sequence["Sample"],
    comparisons: Sequence["Comparison"],
    covariates: Mapping[str, Sequence["Covariate"]],
) -> None:
    """What is said under a Markdown table goes to standard error beside a CSV one."""
    from qtvlive.research.figures import markdown_text
    from qtvlive.research.group_table import as_csv, as_markdown

    indices, caveats, reasons = [each.index for each in comparisons], [], []
    for number, sample in enumerate(samples):
        record, group = sample.entry.record, sample.entry.group
        if doubted := [index for index in indices if sample.caveat(index)]:
            caveats.append(f"{record}, {group}: {sample.doubt} ({', '.join(doubted)})")
        absent = {index: sample.why_absent(index) for index in indices if sample.value(index) is None}
        for reason in dict.fromkeys(absent.values()):
            own = [index for index in absent if absent[index] == reason]
            which = "" if own == indices else f"no {', '.join(own)}: "
            reasons.append((record, f"{group}: {which}{reason}"))
        lacking = [name for name, values in covariates.items() if values[number] is None]
        if lacking and len(absent) < len(indices):
            reasons.append((record, f"{group}: not in the adjusted differences, as it has no {', '.join(lacking)}"))
    if args.format == "csv":
        print(as_csv(comparisons), end="")
        for line in [*caveats, *(f"left out: {record}, {reason}" for record, reason in reasons)]:
            say(line)
        return
    print(as_markdown(comparisons, args.summary, list(covariates)), end="\n\n")
    if caveats:
        print("## Included, but not in sinus rhythm\n", *(f"- {markdown_text(line)}" for line in caveats), "", sep="\n")
    print_left_out(reasons)


def _write_values(samples: Sequence["Sample"], indices: Sequence[str], path: Path) -> None:
    from qtvlive.research.compare import INDICES
    from qtvlive.research.records_table import covariate_cells
    from qtvlive.store.tables import csv_text

    rows = [sample.as_row(indices) for sample in samples]
    rows = [row | covariate_cells(sample.entry, [*row, *INDICES]) for row, sample in zip(rows, samples, strict=True)]
    columns = tuple(dict.fromkeys(name for row in rows for name in row))
    path.write_text(csv_text(columns, rows), encoding="utf-8", newline="")
