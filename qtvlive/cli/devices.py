"""List the serial ports, the LSL streams and the known front-ends. No port is opened."""

import argparse
from collections.abc import Sequence

from qtvlive.cli import DONE
from qtvlive.errors import InputError
from qtvlive.sources.live.streams import Stream, find_streams
from qtvlive.sources.live.usb import Adapter, adapters, other_users
from qtvlive.sources.protocols import DECODERS
from qtvlive.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-lsl", action="store_true", help="do not search the network for LSL streams")


def run(args: argparse.Namespace) -> int:
    _print_table("Serial ports", [_port_row(adapter) for adapter in adapters()])
    if not args.no_lsl:
        _print_table("LSL streams", _stream_rows())
    _print_table(
        "Front-ends (--device)",
        [(name, "needs --device" if kind.needs_start else "detected", kind.title) for name, kind in DECODERS.items()],
    )
    return DONE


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
