"""Watch one bed or several: a dashboard on a terminal, plain lines otherwise, JSON Lines with --json."""

import argparse
import math
import time

from qtvlive.cli.options import add_engine_options, add_source_options, positive_number
from qtvlive.cli.outputs import add_output_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="*",
        metavar="SOURCE",
        help="demo, a file, a recording's folder, a name such as vfdb/424, serial:PORT, philips:HOST, "
        "hl7:HOST:PORT/BED or lsl:NAME "
        "(default: the configured beds, or else demo)",
    )
    add = parser.add_argument
    add("--speed", type=_speed, metavar="N|max", help="the speed of a replay (default: 1; the demo sets its own)")
    add(
        "--bed",
        action="append",
        default=[],
        metavar="NAME",
        help="the bed's name, once for each SOURCE; without a SOURCE, watch only this configured bed",
    )
    add(
        "--patient",
        action="append",
        default=[],
        metavar="ID",
        help="the patient's ID, once for each bed; it appears in every output",
    )
    add(
        "--latch",
        action="store_true",
        help="keep high-priority patient alarms until they are acknowledged, even with no dashboard open",
    )
    form = parser.add_mutually_exclusive_group().add_argument
    form("--json", action="store_true", help="print each beat, window and alarm as a line of JSON")
    form("--plain", action="store_true", help="print plain lines in place of the dashboard")
    form("--ascii", action="store_true", help="draw the dashboard in ASCII, for fonts without braille dots")
    add_source_options(parser, live=True, clock=True)
    add_engine_options(parser)
    add_output_options(parser)


def run(args: argparse.Namespace) -> int:
    began = time.monotonic()
    from qtvlive.cli.beds import run_beds

    return run_beds(args, began)


def _speed(text: str) -> float:
    if text == "max":
        return math.inf
    try:
        return positive_number(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f'"{text}" is not a speed; give a number above 0, or max') from None
