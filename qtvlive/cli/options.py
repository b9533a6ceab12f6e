"""Options that several commands share, and what they turn into."""

import argparse
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtvlive.errors import InputError
from qtvlive.text import clock_seconds

if TYPE_CHECKING:
    from qtvlive.config import Config
    from qtvlive.settings import BedSettings, Settings
    from qtvlive.sources.base import SourceOptions
    from qtvlive.stream import SourceInfo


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


def clock_options(args: argparse.Namespace) -> tuple[str | None, str | None]:
    from qtvlive.clock_span import parse_moment

    span = getattr(args, "since", None), getattr(args, "until", None)
    moments = [parse_moment(text) for text in span if text is not None]
    if moments and (args.start or args.duration):
        raise InputError("--from and --to (times of day) cannot be mixed with --start and --duration; give one pair")
    return span


def add_source_options(parser: argparse.ArgumentParser, *, live: bool = False, clock: bool = False) -> None:
    """What to read of a source. `live` adds the options of serial devices."""
    add = parser.add_argument_group("source").add_argument
    add("--lead", action="append", default=[], metavar="NAME|N", help="a lead to use; repeatable; N counts from 1")
    add("--fs", type=positive_number, metavar="HZ", help="the sampling rate, if the input does not say or is wrong")
    add("--unit", metavar="U", help="V, mV, uV or counts, if the input does not say or is wrong")
    add("--start", type=seconds, default=0.0, metavar="T", help="begin this far in, in seconds or h:mm:ss")
    add("--duration", type=positive_seconds, metavar="T", help="stop after this long, in seconds or h:mm:ss")
    if clock:
        add_clock_options(add)
    if live:
        add("--device", metavar="NAME", help="the kind of amplifier on a serial port; `qtvlive devices` lists them")
        add("--baud", type=positive_integer, metavar="N", help="the serial port's speed, if not the device's usual")
        add("--gain", type=positive_number, metavar="G", help="the amplifier's gain, if not the device's usual")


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


def source_options(args: argparse.Namespace, bed: "BedSettings | None" = None) -> "SourceOptions":
    """The source options given. For a configured bed, they fill in what its own table leaves out."""
    from qtvlive.sources.base import SourceOptions

    shared = {name: getattr(bed, name, None) or getattr(args, name, None) for name in ("fs", "unit", "device", "baud")}
    since, until = clock_options(args)
    return SourceOptions(
        since=since,
        until=until,
        leads=tuple(map(str, bed.leads if bed and bed.leads else args.lead)),
        start_s=args.start,
        duration_s=args.duration,
        gain=getattr(bed, "gain", None) or getattr(args, "gain", None),
        **shared,
    )


def config_for(
    args: argparse.Namespace, info: "SourceInfo", bed: "BedSettings | None" = None, loaded: "Settings | None" = None
) -> "Config":
    """The engine's settings for an open source: a recording's own, then the configuration file, then the options."""
    from qtvlive.sources.feed import with_qt_lead

    config = (loaded if loaded and not info.settings else settings_from(args, info.settings)).config(bed)
    return with_qt_lead(config, info, bed.qt_lead if bed and bed.qt_lead is not None else args.qt_lead)


def settings_from(args: argparse.Namespace, base: Mapping[str, Any] | None = None) -> "Settings":
    """The configuration file with the engine options laid over it. `--qt-lead` waits for `config_for`."""
    from qtvlive.settings import load_settings

    settings = load_settings(args.config, base)
    return (settings.with_preset(args.preset) if args.preset else settings).changed(
        {
            "window": {"counting": args.counting} if args.counting else {},
            "qt": {"method": args.qt_method} if args.qt_method else {},
            "limits": {"paced": True} if args.paced else {},
        }
    )
