"""Play a recording as an amplifier or a hospital monitor would, on a pseudo-terminal, the network or an LSL outlet.
It prints the command that monitors it, and starts to play when that connects."""

import argparse
import math
import shlex
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from qtvlive.cli import DONE
from qtvlive.cli.options import (
    add_source_options,
    options_of,
    positive_integer,
    positive_number,
    positive_seconds,
    seconds,
)
from qtvlive.errors import InputError, suggestion
from qtvlive.sources.base import Source, SourceOptions
from qtvlive.sources.hospital import MONITOR_EMULATORS
from qtvlive.sources.hospital.hl7 import Hl7Emulator
from qtvlive.sources.protocols import EMULATORS
from qtvlive.sources.protocols.base import Emulator
from qtvlive.sources.resolve import open_source
from qtvlive.sources.simulator.monitor import BedsideMonitor, with_waves
from qtvlive.sources.simulator.playback import Playback
from qtvlive.sources.simulator.player import Device, Script, Span, play
from qtvlive.stream import Block, Gap, Item, SourceInfo
from qtvlive.text import printable, say

if TYPE_CHECKING:
    from qtvlive.sources.simulator.wires import Wire

_DEVICES = [*EMULATORS, *MONITOR_EMULATORS, "lsl"]
LONGEST_GAP_S = 60
_STREAM_NAME = "qtvlive-simulated"
_FASTEST = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", nargs="?", default="demo", metavar="SOURCE", help="demo, a file or a name such as vfdb/424")
    add("--as", dest="played_as", required=True, metavar="DEVICE", help=", ".join(_DEVICES))
    add("--loop", action="store_true", help="start again at the end")
    add("--gain", type=positive_number, metavar="G", help="the amplifier's gain, if not the device's usual")
    add_source_options(parser, captures=False)
    add = parser.add_argument_group("where").add_argument
    add("--link", type=Path, metavar="PATH", help="the pseudo-terminal's name (default: one in the temporary folder)")
    address = partial(add, type=_address, metavar="[HOST:]PORT")
    address("--tcp", help="serve TCP instead, or send hl7 there (default host: 127.0.0.1; port 0: any)")
    address("--udp", help="be a Philips monitor on a network")
    add("--beds", type=positive_integer, metavar="N", help="send hl7 for the beds 1 to N, each with this ECG")
    add("--name", metavar="NAME", help=f"the LSL stream's name (default: {_STREAM_NAME})")
    add("--source-id", metavar="ID", help="the LSL stream's source id (default: its name)")
    add = parser.add_argument_group("faults").add_argument
    add(
        "--drop",
        type=_share,
        default=0.0,
        metavar="SHARE",
        help="lose this share, from 0 to 1, of the bytes (LSL: of the samples; a monitor: of its blocks)",
    )
    spans = "as in 30+5: at 30 s, for 5 s; repeatable"
    add("--stall", type=_span, action="append", default=[], metavar="T+T", help=f"stop sending, {spans}")
    add("--unplug", type=_span, action="append", default=[], metavar="T+T", help=f"act as if unplugged, {spans}")
    add(
        "--burst",
        type=positive_seconds,
        default=0.0,
        metavar="T",
        help="send the samples in bursts, one every T seconds",
    )
    add("--speed", type=positive_number, default=1.0, metavar="N", help="a wrong sampling rate: 1.03 is 3%% too fast")


def run(args: argparse.Namespace) -> int:
    _check(args)
    options = replace(options_of(args).source(), gain=None)
    script = Script(tuple(args.stall), tuple(args.unplug), args.burst, args.speed)
    for name in ("SIGTERM", "SIGHUP"):  # so that the link is removed
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: sys.exit(DONE))
    with open_source(args.source, options) as source:
        info = source.info
        items, columns = _with_short_gaps(_items(source, args, options), info.fs), len(info.lead_names)
        if args.played_as in MONITOR_EMULATORS:
            device, items, columns = _monitor(args), with_waves(items, info), columns + 3
        else:
            device = _outlet(args, info) if args.played_as == "lsl" else _board(args, info)
        try:
            say(f"playing {info.name} ({', '.join(info.lead_names)}) as {args.played_as} once this connects:")
            print(printable(shlex.join(["qtvlive", "monitor", *device.monitor_arguments])), flush=True)
            with suppress(KeyboardInterrupt):
                play(Playback(items, info.fs, columns), device, script)
        finally:
            device.unplug()
    return DONE


def _check(args: argparse.Namespace) -> None:
    from qtvlive.sources.resolve import is_device

    if args.played_as not in _DEVICES:
        raise InputError(f'there is no device "{args.played_as}"; {suggestion(args.played_as, _DEVICES)}')
    if is_device(args.source):
        raise InputError(f"{args.source} is live already; give demo or a recording")
    if args.speed > _FASTEST:
        raise InputError(f"--speed goes up to {_FASTEST} here; `qtvlive monitor` replays a file faster")
    unfit = ["link", "tcp", "gain"] if args.played_as == "lsl" else ["name", "source_id"] + ["link"] * bool(args.tcp)
    unfit += ["gain"] * (args.played_as in ("cyton", "ascii-columns", *MONITOR_EMULATORS))
    unfit += ["link"] if args.played_as == "hl7" else ["beds"]
    unfit += ["udp"] if args.played_as != "philips" else ["link", "tcp"] * bool(args.udp)
    for name in unfit:
        if getattr(args, name) is not None:
            is_udp = name in ("link", "tcp") and args.udp
            other = "--udp" if is_udp else "--tcp" if name == "link" and args.tcp else f"--as {args.played_as}"
            raise InputError(f"--{name.replace('_', '-')} does not go with {other}; leave it out")


def _items(source: Source, args: argparse.Namespace, options: SourceOptions) -> Iterator[Item]:
    had_samples = False
    for item in source.items():
        had_samples = True
        yield item
    while args.loop and had_samples:
        with open_source(args.source, options) as again:
            yield from again.items()


def _with_short_gaps(items: Iterator[Item], fs: float) -> Iterator[Item]:
    """Nobody waits for days of a recording in which nothing was recorded."""
    longest, in_gap = round(LONGEST_GAP_S * fs), 0
    for item in items:
        if not isinstance(item, Gap):
            in_gap = 0 if isinstance(item, Block) else in_gap
            yield item
            continue
        if in_gap <= longest < in_gap + item.samples:
            say(f"a long gap in the recording is played as {LONGEST_GAP_S} s")
        yield Gap(max(0, min(item.samples, longest - in_gap)))
        in_gap += item.samples


def _outlet(args: argparse.Namespace, info: SourceInfo) -> Device:
    from qtvlive.sources.simulator.outlet import LslAmplifier

    name = args.name or _STREAM_NAME
    return LslAmplifier(info, name, name if args.source_id is None else args.source_id, args.drop, args.speed)


def _board(args: argparse.Namespace, info: SourceInfo) -> Device:
    from qtvlive.sources.simulator.board import SerialBoard
    from qtvlive.sources.simulator.wires import PseudoTerminal, TcpPort

    kind, in_columns = EMULATORS[args.played_as], args.played_as == "ascii-columns"

    def power_on() -> Emulator:
        emulator = kind()
        emulator.board = emulator.board.overridden(SourceOptions(fs=info.fs if in_columns else None, gain=args.gain))
        return emulator

    wire: Wire = TcpPort(*args.tcp) if args.tcp else PseudoTerminal(args.link, kind.baud)
    board = SerialBoard(power_on, wire, args.drop)
    board.monitor_arguments += ["--fs", f"{info.fs:g}", "--unit", "uV"] if in_columns else []
    board.monitor_arguments += ["--gain", f"{args.gain:g}"] if args.gain else []
    return board


def _monitor(args: argparse.Namespace) -> Device:
    from qtvlive.sources.simulator.wires import PseudoTerminal, TcpCaller, TcpPort, UdpPort

    emulator = MONITOR_EMULATORS[args.played_as]()
    if isinstance(emulator, Hl7Emulator):
        emulator.beds = [str(number + 1) for number in range(args.beds or 1)]
        wire: Wire = TcpCaller(*(args.tcp or ("127.0.0.1", 0)))
    elif args.udp or args.tcp:
        wire = UdpPort(*args.udp) if args.udp else TcpPort(*args.tcp)
    else:
        wire = PseudoTerminal(args.link, emulator.decoder.bauds[0])
    monitor = BedsideMonitor(emulator, wire, args.drop)
    if isinstance(emulator, Hl7Emulator):
        monitor.monitor_arguments = [f"{wire.url}/{bed}" for bed in emulator.beds]
    else:
        monitor.monitor_arguments = [wire.url] if args.udp else [f"serial:{wire.url}", "--device", args.played_as]
    monitor.monitor_arguments.append("--simulated")
    return monitor


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or int(port) >= 2**16:
        raise argparse.ArgumentTypeError(f'"{text}" is not a port; give a number up to 65535, or HOST:PORT')
    return host or "127.0.0.1", int(port)


def _share(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) <= 1:
            return float(text)
    raise argparse.ArgumentTypeError(f'"{text}" is not a share; give a number from 0 to 1, such as 0.001')


def _span(text: str) -> Span:
    """Without a length, it lasts."""
    start, plus, length = text.partition("+")
    return Span(seconds(start), seconds(start) + (positive_seconds(length) if plus else math.inf))
