"""`serial:PORT`: finds the front-end, starts it, and turns its counts into mV."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, zip_longest

import numpy as np
from numpy.typing import NDArray

from qtvlive.errors import InputError, suggestion
from qtvlive.sources.base import Source, SourceOptions
from qtvlive.sources.hospital import MONITORS
from qtvlive.sources.hospital.base import HospitalDecoder
from qtvlive.sources.live.dump import dump_to
from qtvlive.sources.live.hospital import open_serial_monitor
from qtvlive.sources.live.link import Link, LinkError, NoAnswerError, host_time
from qtvlive.sources.live.listening import Hearing, Listener
from qtvlive.sources.live.port import Port
from qtvlive.sources.live.source import LiveSource
from qtvlive.sources.live.usb import Identity
from qtvlive.sources.piece import Piece
from qtvlive.sources.protocols import DECODERS
from qtvlive.sources.protocols.base import Board, Decoder, HandshakeError, Reading
from qtvlive.stream import SourceInfo

SILENCE_S = 5.0
_GLANCE_S, _SECOND_LOOK_S = 0.3, 2.5  # before a handshake: is anything streaming, and if so, what?
_HANDSHAKE_ROUNDS = 3  # opening the port restarts many boards, which then miss the first
_TAIL_BYTES = 512
_BAUDS = (115200, 57600, 9600, 230400)


def open_serial(text: str, options: SourceOptions) -> Source:
    if not text.removeprefix("serial:"):
        raise InputError("serial: needs a port, as in serial:/dev/ttyUSB0 or serial:COM3; see `qtvlive devices`")
    kind = device_named(options.device) if options.device else None
    if kind is None or issubclass(kind, Decoder):
        return LiveSource(_PortConnector(text, options, kind).connect, options)
    if not kind.bauds:
        raise InputError(f"{kind.name} does not come by a serial port; name the source as {kind.name}:HOST:PORT/BED")
    return open_serial_monitor(text, options, kind)


def device_named(name: str) -> type[Decoder] | type[HospitalDecoder]:
    if kind := DECODERS.get(name.lower()) or MONITORS.get(name.lower()):
        return kind
    raise InputError(f'there is no device "{name}"; {suggestion(name, [*DECODERS, *MONITORS])}')


class _PortConnector:
    """Remembers what the first connection found, and holds later ones to it."""

    def __init__(self, text: str, options: SourceOptions, kind: type[Decoder] | None) -> None:
        self._name, self._url, self._options = text, text.removeprefix("serial:"), options
        self._kind = kind
        self._bauds = (options.baud,) if options.baud else self._kind.bauds if self._kind else _BAUDS
        self._identity: Identity | None = None
        self._first: _SerialLink | None = None
        self._stop_command = b""

    def connect(self, closing: threading.Event) -> Link:
        url = (self._identity and self._identity.find()) or self._url
        port = Port(url, self._bauds[0], closing, dump=dump_to(self._options.dump))
        self._stop_command = b""
        try:
            return self._link(port, self._streaming(port))
        except BaseException:
            port.close(self._stop_command)
            raise

    def _streaming(self, port: Port) -> Hearing:
        listener = Listener(port)
        if self._kind and self._kind.needs_start:
            self._recognise(listener, self._bauds[:1], _GLANCE_S, _SECOND_LOOK_S)
            return self._start(port, self._kind, self._bauds)
        hearing = self._recognise(listener, self._bauds, SILENCE_S)
        if hearing is None:
            raise NoAnswerError(port.sharing() or self._why_unknown(listener.had_bytes))
        if hearing.decoder.needs_start:  # left streaming, with settings that its frames do not show
            return self._start(port, type(hearing.decoder), (port.baud,))
        return hearing

    def _recognise(self, listener: Listener, bauds: Sequence[int], seconds: float, more_s: float = 0) -> Hearing | None:
        """With `more_s`, bytes that make no sense are given that long at every usual speed."""

        def decoders() -> list[Decoder]:
            return [kind(self._options) for kind in DECODERS.values() if kind.recognisable]

        hearing = listener.listen(decoders, bauds, seconds)
        if hearing is None and listener.had_bytes and more_s:
            hearing = listener.listen(decoders, (*bauds, *_BAUDS), more_s)
        if hearing and self._kind and not isinstance(hearing.decoder, self._kind):
            found, way_out = hearing.decoder.name, "plug the first device in" if self._first else "correct --device"
            raise LinkError(f"{self._url} sends {found} data, not {self._kind.name}; {way_out}")
        return hearing

    def _start(self, port: Port, kind: type[Decoder], bauds: Sequence[int]) -> Hearing:
        decoder, self._stop_command = kind(self._options), kind.stop_command
        for baud in [*bauds] * _HANDSHAKE_ROUNDS:
            port.set_baud(baud)
            try:
                decoder.start(port)
            except HandshakeError as error:
                obstacle = str(error)
                continue
            if hearing := Listener(port).listen(lambda: [decoder], (baud,), SILENCE_S):
                return hearing
            obstacle = "the board answers but sends no samples; switch it off and on"
            break
        raise NoAnswerError(port.sharing() or f"{self._url}: {obstacle}")

    def _why_unknown(self, had_bytes: bool) -> str:
        if had_bytes:
            expected = f"{self._kind.name} data" if self._kind else "any known front-end's data"
            speeds = ", ".join(map(str, self._bauds))
            return f"what {self._url} sends is not {expected} at {speeds} baud; check --device and --baud"
        if self._kind:
            return f"{self._url} is silent; check that the board has power and runs its sketch"
        waiting = ", ".join(name for name, kind in DECODERS.items() if kind.needs_start)
        return (
            f"{self._url} was silent for {SILENCE_S:g} s; check the power. These need --device: {waiting}, philips, ge"
        )

    def _link(self, port: Port, hearing: Hearing) -> Link:
        decoder, first = hearing.decoder, self._first
        board = decoder.board(hearing.heard(port.baud if port.has_baud else self._options.baud or decoder.bauds[0]))
        if first is None:
            board = board.overridden(self._options)
            self._identity, self._kind, self._bauds = Identity(port.path), type(decoder), (port.baud,)
            info = self._describe(board, type(decoder), port, self._identity)
            self._first = _SerialLink(port, hearing, board, board.chosen(self._options), info)
            return self._first
        if board.name != first.board.name or len({decoder.layout, first.decoder.layout} - {None}) > 1:
            raise LinkError(f"{self._url} now has another board, {board.name}; plug the first one in")
        return _SerialLink(port, hearing, first.board, first.channels, first.info)

    def _describe(self, board: Board, kind: type[Decoder], port: Port, identity: Identity) -> SourceInfo:
        info = board_info(self._name, board, kind, self._options, f" at {port.baud} baud" * port.has_baud)
        shared = [f"{sharing}, which may take samples away"] if (sharing := port.sharing()) else []
        return replace(info, notes=(*info.notes, *identity.notes, *shared), device=identity.name)


def board_info(name: str, board: Board, kind: type[Decoder], options: SourceOptions, speed: str = "") -> SourceInfo:
    names = tuple(board.channels[channel] for channel in board.chosen(options))
    notes = [board.name + speed, *board.notes]
    if not options.leads and len(board.channels) > 1:
        notes[0] += f"; only {names[0]} is used, --lead chooses otherwise"
    if board.no_variability:
        notes.append(f"no QT variability from this source, as {board.no_variability}; rhythm alarms work")
    if options.unit and kind is not DECODERS["ascii"]:
        notes.append("--unit is ignored: this board has its own scale, which --gain changes")
    rails = None if board.counts is None else (board.to_mv(board.counts[0]), board.to_mv(board.counts[1]))
    return SourceInfo(
        name=name,
        kind="live",
        fs=board.fs,
        lead_names=names,
        rails_mv=rails and (rails,) * len(names),
        calibrated=board.calibrated,
        notes=tuple(notes),
        no_variability=board.no_variability,
    )


class _SerialLink(Link):
    patience_s = 3.0
    tolerance_s = (0.1, 0.25)

    def __init__(self, port: Port, hearing: Hearing, board: Board, channels: list[int], info: SourceInfo) -> None:
        self._port = port
        self.decoder, self.board, self.channels, self.info = hearing.decoder, board, channels, info
        self.counter_wrap, self.sees_all_damage = self.decoder.counter_wrap, self.decoder.sees_all_damage
        self._waiting = [piece for batch in hearing.batches for piece in self._pieces(batch.readings, batch.arrived)]

    def read(self) -> list[Piece]:
        data, arrived = self._port.read(), host_time()
        waiting, self._waiting = self._waiting, []
        return [*waiting, *self._pieces(self.decoder.feed(data), arrived)]

    def skip(self) -> None:
        """Only its end is decoded, to find the frames again. A large ward's whole backlog would take seconds."""
        data = self._port.read()
        while len(more := self._port.read()) > _TAIL_BYTES:
            data = more
        self._waiting = []
        self.decoder.feed((data + more)[-_TAIL_BYTES:])

    def close(self) -> None:
        self._port.close(self.decoder.stop_command)

    def _pieces(self, readings: Sequence[Reading], arrived: float) -> Iterator[Piece]:
        return pieces_of(readings, self.board, self.channels, arrived)


def pieces_of(readings: Sequence[Reading], board: Board, channels: Sequence[int], arrived: float) -> Iterator[Piece]:
    if not readings:
        return
    counts, are_off, lost = zip(*readings, strict=True)
    starts = [at for at, samples in enumerate(lost) if samples and at] if any(lost) else []
    for start, end in pairwise([0, *starts, len(readings)]):
        off = are_off[start:end]
        lead_off = np.repeat(np.array(off)[:, None], len(channels), 1) if any(off) else None
        yield Piece(_mv(counts[start:end], board, channels), arrived, lost[start], lead_off)


def _mv(rows: Sequence[tuple[float, ...]], board: Board, channels: Sequence[int]) -> NDArray[np.float64]:
    """A lone `!` has fewer columns than the other lines."""
    columns = list(zip_longest(*rows, fillvalue=math.nan))
    counts = np.empty((len(rows), len(channels)))
    for lead, channel in enumerate(channels):
        counts[:, lead] = columns[channel] if channel < len(columns) else math.nan
    return (counts - board.zero) * board.mv_per_count
