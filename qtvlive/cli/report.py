"""Write one self-contained, printable HTML page for a stay, a recording or an analysis."""

import argparse
from pathlib import Path

from qtvlive.cli import DONE
from qtvlive.cli.options import add_clock_options, add_uncorrected_option, clock_options, positive_seconds, seconds
from qtvlive.clock_span import clock_span
from qtvlive.errors import InputError
from qtvlive.text import clock_text, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a stay, a recording, or one input's folder of results from analyze")
    add("--out", type=Path, metavar="FILE", help="where to write the page (default: DIR/report.html)")
    add("--start", type=seconds, default=0.0, metavar="T", help="begin at this time, in seconds or h:mm:ss")
    add("--duration", type=positive_seconds, metavar="T", help="cover only this long, in seconds or h:mm:ss")
    add_uncorrected_option(parser)
    add_clock_options(add)


def run(args: argparse.Namespace) -> int:
    from qtvlive.store.case import open_case
    from qtvlive.store.files import write_whole

    if args.out and args.out.suffix.lower() not in (".html", ".htm"):  # so that it can replace no recorded file
        raise InputError(f"--out is {args.out}; give a file name that ends in .html")
    case = open_case(args.folder, corrected=not args.uncorrected)
    if any(span := clock_options(args)):
        args.start, end_s = clock_span(*span, case.wall_clock(), case.start_s, case.end_s)
        args.duration = (end_s or case.end_s) - args.start
    if args.start > case.end_s:
        raise InputError(f"--start is past the end, {clock_text(case.end_s)}; give an earlier time")
    # Only now, so that the libraries do not add to the memory that a week's tables take before they are packed.
    from qtvlive.report.page import report_html

    start_s = max(args.start, case.start_s)
    page = report_html(case, (start_s, min(case.end_s, start_s + args.duration) if args.duration else case.end_s))
    path = args.out or case.folder / "report.html"
    try:
        write_whole(path, page.encode())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; give another --out") from None
    print(printable(str(path)))
    return DONE
