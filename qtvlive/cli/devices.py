"""List the serial ports, the LSL streams and the known front-ends; or ask one port what is on it."""

import argparse
import shlex
from collections.abc import Sequence

from qtvlive.cli import DONE
from qtvlive.errors import InputError
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.hospital import MONITORS
from qtvlive.sources.live.link import NoAnswerError
from qtvlive.sources.live.streams import Stream, find_streams
from qtvlive.sources.live.usb import Adapter, adapters, other_users
from qtvlive.sources.protocols import DECODERS
from qtvlive.sources.resolve import is_device, open_source
from qtvlive.text import printable, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "port",
        nargs="?",
        metavar="SOURCE",
        help="open serial:PORT, philips:HOST or hl7:HOST:PORT/BED, and say what answers",
    )
    parser.add_argument("--no-lsl", action="store_true", help="do not search the network for LSL streams")


def run(args: argparse.Namespace) -> int:
    if args.port:
        return _ask(args.port if is_device(args.port) else f"serial:{args.port}")
    _print_table("Serial ports", [_port_row(adapter) for adapter in adapters()])
    if not args.no_lsl:
        _print_table("LSL streams", _stream_rows())
    boards = [
        (name, "needs --device" if kind.needs_start else "detected", kind.title) for name, kind in DECODERS.items()
    ]
    monitors = [(name, "needs --device" if x.bauds else "hl7:HOST:PORT/BED", x.title) for name, x in MONITORS.items()]
    _print_table("Front-ends (--device)", [*boards, *monitors])
    print("`qtvlive devices serial:PORT` says what answers on a port.")
    return DONE


def _ask(text: str) -> int:
    """It only listens at first. The hospital monitors are asked before the boards, whose commands they cannot check."""
    asked = [name for name, x in MONITORS.items() if x.bauds] + [name for name, x in DECODERS.items() if x.needs_start]
    for device in [None, *asked] if text.startswith("serial:") else [None]:
        say(f"asking {text} for {device}" if device else f"listening to {text}")
        try:
            with open_source(text, SourceOptions(device=device)) as source:
                info = source.info
        except NoAnswerError as error:
            obstacle = error
            continue
        command = shlex.join(["qtvlive", "monitor", text, *["--device", str(device)] * bool(device)])
        for line in (f"{text} sends {', '.join(info.lead_names)} at {info.fs:g} Hz", *info.notes, command):
            print(printable(line))
        return DONE
    if not device:
        raise obstacle
    advice = "".join(f". For a {kind.title}: {kind.advice}" for kind in MONITORS.values() if kind.bauds)
    raise InputError(f"nothing that qtvlive knows answers on {text}; check the power and the cable{advice}")


def _port_row(adapter: Adapter) -> Sequence[str]:
    users = ", ".join(other_users(adapter.path))
    return (
        f"serial:{adapter.path}",
        adapter.description,
        f"USB {adapter.model}" if adapter.model else "",
        f"serial number {adapter.serial_number}" if adapter.serial_number else "",
        f"in use by {users}" if users else "",
    )


def _stream_rows() -> list[Sequence[str]]:
    try:
        return [_stream_row(stream) for stream in find_streams()]
    except InputError as error:
        return [(str(error),)]


def _stream_row(stream: Stream) -> Sequence[str]:
    rate = "text" if not stream.is_numeric else f"{stream.fs:g} Hz" if stream.fs else "irregular"
    channels = f"{stream.channels} channel{'s' * (stream.channels != 1)}"
    return f"lsl:{stream.name}", stream.type, channels, rate, f"source_id={stream.source_id}", f"host={stream.host}"


def _print_table(title: str, rows: Sequence[Sequence[str]]) -> None:
    cells = [[printable(cell) for cell in row] for row in rows or [("none found",)]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print(title)
    for row in cells:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width).rstrip())
    print(flush=True)
