"""`FILE --device NAME`: the bytes that a front-end or a hospital monitor sent, as a stored source."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from qtvlive.errors import InputError
from qtvlive.sources.base import Source, SourceOptions
from qtvlive.sources.formats.base import blame_file
from qtvlive.sources.hospital import MONITORS, philips_wire
from qtvlive.sources.hospital.assembly import Assembly
from qtvlive.sources.hospital.base import HospitalDecoder, Said, WaveRun
from qtvlive.sources.live.hospital import described
from qtvlive.sources.live.serial import board_info, device_named, pieces_of
from qtvlive.sources.piece import Piece
from qtvlive.sources.protocols.base import Decoder, HandshakeError, Heard
from qtvlive.sources.stored import sample_span
from qtvlive.stream import Action, Gap, Item, Notice, SourceInfo, Theirs
from qtvlive.text import clock_text

_READ_BYTES, _HEAD_BYTES = 1 << 13, 1 << 16
_GATHERING_S = 0.5  # of ECG after the first, by which all its leads have come


class CaptureSource(Source):
    """Bytes have no time of arrival, so a gap is as long as the protocol itself says."""

    def __init__(self, path: Path, options: SourceOptions, name: str) -> None:
        self._path, self._options, self._name, self._read = path, options, name, 0
        if not path.is_file():
            raise InputError(f"{name} is a pipe; save what the device sent as a file")
        self._kind = device_named((options.device or "").partition(":")[0])
        info, _ = self._opened()
        start, end = sample_span(options, info.fs, None, name)
        self.info = replace(info, kind="replay", start_sample=start, end_sample=end, files=(path,), burst_s=0.0)

    def items(self) -> Iterator[Item]:
        at, first, end = 0, self.info.start_sample, self.info.end_sample or math.inf
        for piece in self._opened()[1]:
            for item in piece.before:
                yield from self._passed(item, at)
            for size, part in ((piece.lost, None), (len(piece.samples), piece.block)):
                if (start := max(at, first) - at) < (stop := int(min(at + size, end)) - at):
                    yield Gap(stop - start) if part is None else part.part(slice(start, stop))
                at += size
            if at >= end:
                return
        if at <= first:
            sample_span(self._options, self.info.fs, at, self._name)

    def share_read(self) -> float:
        return self._read / max(1, self._path.stat().st_size)

    def _passed(self, item: Item, sample: int) -> Iterator[Item]:
        """With no bed to follow the notices, their consequences are spelt out."""
        if isinstance(item, Notice) and item.kind == "confirm_patient":
            yield Notice("info", True, f"at {clock_text(sample / self.info.fs)}, {item.detail}")
            yield from (Action("relearn", {"reason": item.detail}), Action("reset_baseline"))
        elif not isinstance(item, Theirs) or sample >= self.info.start_sample:
            yield item
        if isinstance(item, Notice) and item.kind == "narrow_filter":
            reason = item.detail.partition(";")[0] or None
            yield from (Action("withhold", {"what": what, "reason": reason}) for what in ("qtc", "variability"))

    def _opened(self) -> tuple[SourceInfo, Iterator[Piece]]:
        if issubclass(self._kind, Decoder):
            return self._of_board(self._kind(self._options))
        return self._of_monitor(self._kind(self._options))

    def _bytes(self) -> Iterator[bytes]:
        with blame_file(self._path, "a capture"), self._path.open("rb") as file:
            while data := file.read(_READ_BYTES):
                self._read = file.tell()
                yield data

    def _head(self) -> bytes:
        return b"".join(islice(self._bytes(), _HEAD_BYTES // _READ_BYTES))

    def _of_board(self, decoder: Decoder) -> tuple[SourceInfo, Iterator[Piece]]:
        with suppress(HandshakeError):
            decoder.start(_Overheard(self._head()))
        batches = filter(None, map(decoder.feed, self._bytes()))
        if not (first := next(batches, None)):
            raise InputError(f"{self._name} holds no {decoder.name} data; check --device")
        board = decoder.board(Heard(first, self._options.baud or decoder.bauds[0], math.nan)).overridden(self._options)
        leads = board.chosen(self._options)
        pieces = (piece for batch in chain([first], batches) for piece in pieces_of(batch, board, leads, 0.0))
        return board_info(self._name, board, type(decoder), self._options), pieces

    def _of_monitor(self, decoder: HospitalDecoder) -> tuple[SourceInfo, Iterator[Piece]]:
        assembly, said = Assembly(decoder.waves, self._options.leads, self._name), self._said(decoder)
        first_s = None
        for each in said:
            assembly.add(each, 0.0)
            if isinstance(each, WaveRun) and each.kind == "ecg":
                first_s = each.start_s if first_s is None else first_s
                if abs(each.start_s - first_s) > _GATHERING_S:
                    break
        if first_s is None:
            why = decoder.obstacle or "it has other waves, or none, or ends before their scale"
            what = f"no ECG: {why}" if decoder.has_answered or decoder.obstacle else f"no {decoder.name} data"
            raise InputError(f"{self._name} holds {what}; check the capture and --device")
        assembly.choose()
        return described(self._name, type(decoder), assembly, self._options), self._pieces(assembly, said)

    def _said(self, decoder: HospitalDecoder) -> Iterator[Said]:
        data = self._bytes()
        if isinstance(decoder, MONITORS["philips"]) and not philips_wire.SerialFrames().feed(self._head()):
            data = map(philips_wire.Datagrams().feed, data)
        for each in data:
            yield from decoder.feed(each)
        yield from decoder.finish()

    def _pieces(self, assembly: Assembly, said: Iterator[Said]) -> Iterator[Piece]:
        was_demo = assembly.facts.get("demo")
        for each in said:
            yield from assembly.add(each, 0.0)
            yield from assembly.take(0.0)
            if (is_demo := assembly.facts.get("demo")) != was_demo:
                was_demo, change = is_demo, "entered" if is_demo else "left"
                assembly.put_back([Notice("confirm_patient", True, f"the monitor {change} demo mode")])
        yield from assembly.take(0.0, all_of_it=True)


class _Overheard:
    """A handshake whose answers are in the capture already, if at all."""

    def __init__(self, head: bytes) -> None:
        self._head = head

    def send(self, command: bytes, pause_s: float = 0.0) -> None:
        """Nothing is there to hear it."""

    def expect(self, reply: bytes, timeout_s: float) -> re.Match[bytes] | None:
        return re.search(reply, self._head)
