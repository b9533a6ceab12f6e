"""Write one self-contained, printable HTML page for a stay, a recording or an analysis."""

import argparse
from pathlib import Path

from qtvlive.cli import DONE
from qtvlive.cli.options import add_clock_options, add_uncorrected_option, named, positive_seconds, seconds
from qtvlive.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a stay, a recording, or one input's folder of results from analyze")
    add("--out", type=Path, metavar="FILE", help="where to write the page (default: DIR/report.html)")
    add("--start", type=seconds, default=0.0, metavar="T", help="begin at this time, in seconds or h:mm:ss")
    add("--duration", type=positive_seconds, metavar="T", help="cover only this long, in seconds or h:mm:ss")
    add_uncorrected_option(parser)
    add_clock_options(add)


def run(args: argparse.Namespace) -> int:
    from qtvlive.api import write_report
    from qtvlive.options import SPAN

    print(printable(str(write_report(args.folder, args.out, corrected=not args.uncorrected, **named(args, SPAN)))))
    return DONE
