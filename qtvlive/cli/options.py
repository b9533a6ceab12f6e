"""Options that several commands share, and what they turn into."""

import argparse
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtvlive.text import clock_seconds

if TYPE_CHECKING:
    from qtvlive.options import Options


def seconds(text: str) -> float:
    """An argparse type for seconds or `h:mm:ss`."""
    value = clock_seconds(text)
    if value is None or not math.isfinite(value):
        raise argparse.ArgumentTypeError(f'"{text}" is not a time; give seconds or h:mm:ss')
    return value


def positive_seconds(text: str) -> float:
    """An argparse type for a length of time."""
    value = seconds(text)
    if value == 0:
        raise argparse.ArgumentTypeError("give a time above 0")
    return value


def positive_number(text: str) -> float:
    """An argparse type for a finite number above 0."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f'"{text}" is not a number above 0')
    return value


def positive_integer(text: str) -> int:
    """An argparse type for a count."""
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f'"{text}" is not a whole number above 0')
    return int(text)


def add_clock_options(add: Callable[..., object]) -> None:
    add(
        "--from",
        dest="since",
        metavar="HH:MM",
        help='begin at this local time; a date may come first: "2027-01-15 22:00"',
    )
    add("--to", dest="until", metavar="HH:MM", help="stop at this local time")


def add_source_options(
    parser: argparse.ArgumentParser, *, live: bool = False, clock: bool = False, captures: bool = True
) -> None:
    """What to read of a source. `live` adds the options of serial devices."""
    add = parser.add_argument_group("source").add_argument
    add("--lead", action="append", default=[], metavar="NAME|N", help="a lead to use; repeatable; N counts from 1")
    add("--fs", type=positive_number, metavar="HZ", help="the sampling rate, if the input does not say or is wrong")
    add("--unit", metavar="U", help="V, mV, uV or counts, if the input does not say or is wrong")
    add("--start", type=seconds, default=0.0, metavar="T", help="begin this far in, in seconds or h:mm:ss")
    add("--duration", type=positive_seconds, metavar="T", help="stop after this long, in seconds or h:mm:ss")
    if clock:
        add_clock_options(add)
    if live or captures:
        add("--device", metavar="NAME", help="what is on a serial port, or sent a capture; see `qtvlive devices`")
        add("--gain", type=positive_number, metavar="G", help="the amplifier's gain, if not the device's usual")
    if live:
        add("--dump", metavar="FILE", help="keep the device's raw bytes, which may name the patient, in this file")
        add("--baud", type=positive_integer, metavar="N", help="the serial port's speed, if not the device's usual")


def add_engine_options(parser: argparse.ArgumentParser) -> None:
    """How to analyse. These override the configuration file."""
    add = parser.add_argument_group("analysis").add_argument
    add("--config", type=Path, metavar="FILE", help="a TOML file of limits, windows, beds and outputs")
    add("--preset", choices=["paper"], help="use the published method and warning, without the checks for noise")
    add(
        "--counting",
        choices=["smooth", "paper"],
        help="how beat pairs are counted into the QT-RR quadrants; paper is as published (default: smooth)",
    )
    add("--qt-method", choices=["shift", "tangent", "stretch"], help="how each beat's QT is timed (default: shift)")
    add("--paced", action="store_true", help="the patient has a pacemaker, whose spikes may not show")
    add("--qt-lead", metavar="NAME|N", help="measure QT in this lead, which must be in use (default: the best)")


def add_uncorrected_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--uncorrected", action="store_true", help="leave out the corrections that were made in review")


def options_of(args: argparse.Namespace) -> "Options":
    from qtvlive.options import Options

    return Options.of(args)


def named(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The options of these names, for a function of the API."""
    return {name: getattr(args, name) for name in names if hasattr(args, name)}
