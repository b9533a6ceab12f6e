"""`lsl:NAME`: a Lab Streaming Layer inlet."""

import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qtvlive.errors import InputError
from qtvlive.liblsl import load_pylsl
from qtvlive.sources.base import Source, SourceOptions
from qtvlive.sources.leads import (
    find_leads,
    is_named_as_ecg,
    is_named_as_other,
    is_nondescript,
    listing,
    mv_per,
    mv_per_given_unit,
)
from qtvlive.sources.live.gaps import GapsByStamps
from qtvlive.sources.live.link import Link, LinkError, host_time
from qtvlive.sources.live.source import LiveSource
from qtvlive.sources.live.streams import Stream, choose, find_again, find_streams, matching
from qtvlive.sources.piece import Piece
from qtvlive.sources.waves import described_wave, wave_candidates, waves_note
from qtvlive.stream import Notice, SourceInfo, Wave

_SEARCHES = 3
_ANSWER_S = 5.0  # liblsl's own time limits are about a year
_BUFFER_S = 60
_STAMP_JUMP = 1.5  # sample periods


class LslChannel(NamedTuple):
    label: str
    type: str
    unit: str


def open_lsl(text: str, options: SourceOptions) -> Source:
    return LiveSource(_InletConnector(text, options).connect, options)


class _InletConnector:
    """liblsl's own recovery is off: it hides the loss, and checks neither host nor rate."""

    def __init__(self, text: str, options: SourceOptions) -> None:
        self._name, self._options = text, options
        self._last: _LslLink | None = None

    def connect(self, closing: threading.Event) -> Link:
        last = self._last
        stream = find_again(last.stream, find_streams()) if last else self._search()
        link = _LslLink(self._name, stream, self._options)
        try:
            if last:
                link.take_over_from(last)
            link.open()
        except BaseException:
            link.close()
            raise
        self._last = link
        return link

    def _search(self) -> Stream:
        wanted = self._name.removeprefix("lsl:")
        for _ in range(_SEARCHES):
            if matching(wanted, streams := find_streams()):
                break
        return choose(wanted, streams)


class _LslLink(Link):
    patience_s = 5.0
    tolerance_s = (1.0, 1.0)  # the stamps find shorter losses

    def __init__(self, name: str, stream: Stream, options: SourceOptions) -> None:
        fs = options.fs or stream.fs
        if not 0 < fs < math.inf:
            raise InputError(f"{name} does not give its sampling rate; add --fs HZ")
        self.stream = stream
        self._pylsl = load_pylsl()
        buffer = _BUFFER_S if stream.fs else math.ceil(_BUFFER_S * fs / 100)  # with no rate, it counts 100 samples
        self._inlet = self._pylsl.StreamInlet(stream.handle, max_buflen=buffer, recover=False, as_numpy=True)
        with self._guarded():  # without this call first, a pull from a frozen sender never returns
            description = self._inlet.info(_ANSWER_S)
        self._channels = _read_channels(description)
        self._leads = choose_leads(self._channels, stream.type, options, name)
        self._waves = choose_waves(self._channels, self._leads, fs)
        scales = [_scale(self._channels[lead].unit, options) for lead in self._leads]
        self._mv_per_unit = np.array([scale or 1.0 for scale in scales])
        self._gaps = GapsByStamps(fs)
        self._heard_at = self._pylsl.local_clock()
        labels, calibrated = tuple(self._channels[lead].label for lead in self._leads), None not in scales
        notes = tuple(self._notes(options, calibrated))
        simulator = description.desc().child_value("simulated") == "true"
        device = str(stream) if stream.source_id else ""
        self.info = SourceInfo(
            name,
            "live",
            fs,
            labels,
            calibrated=calibrated,
            notes=notes,
            simulator=simulator,
            device=device,
            waves=tuple(self._waves.values()),
        )

    def take_over_from(self, last: "_LslLink") -> None:
        if (self.stream.fs, self._channels) != (last.stream.fs, last._channels):
            raise LinkError("the stream is back with another rate, channels or units; restart the monitor to use it")
        if self.info.simulator != last.info.simulator:
            sender = "a simulator, not a device" if self.info.simulator else "a device, not a simulator"
            raise LinkError(f"the stream now comes from {sender}; restart the monitor to use it")
        if self.stream.uid != last.stream.uid:
            with self._guarded():
                began = self.stream.handle.created_at() + self._inlet.time_correction(_ANSWER_S)
            if began < last._heard_at:  # some programs give every board the same source id
                self.notices = [Notice("confirm_patient", True, "the stream was replaced by another sender's")]

    def open(self) -> None:
        with self._guarded():
            self._inlet.open_stream(_ANSWER_S)

    def read(self) -> list[Piece]:
        now, pieces = host_time(), []
        try:
            with self._guarded():
                samples, stamps = self._inlet.pull_chunk(0.0, self._inlet.samples_available() or 1)
        except LinkError:
            if held := self._gaps.add([], math.inf):
                return held
            raise
        if len(stamps):
            self._heard_at = self._pylsl.local_clock()
            waves = samples[:, list(self._waves)].astype(np.float64) if self._waves else None
            mv = samples[:, self._leads] * self._mv_per_unit
            pieces = split_at_jumps(mv, stamps, self.info.fs, host_time(), waves)
        return self._gaps.add(pieces, now)

    def close(self) -> None:
        self._inlet = None  # pylsl disconnects when it is collected

    def _notes(self, options: SourceOptions, calibrated: bool) -> Iterator[str]:
        yield f"LSL stream {self.stream}"
        yield from waves_note(list(self._waves.values()))
        unused = [channel.label for at, channel in enumerate(self._channels) if at not in (*self._leads, *self._waves)]
        if unused and not options.leads:
            yield f"not used: {listing(unused)}; --lead chooses otherwise"
        if options.fs and self.stream.fs and options.fs != self.stream.fs:
            yield f"read at {options.fs:g} Hz as --fs says, though the stream gives {self.stream.fs:g} Hz"
        if not calibrated:
            yield "uncalibrated: amplitudes may not be in mV; if you know the unit, add --unit"
        if not self.stream.source_id:
            yield "the stream has no source id, so the monitor cannot reconnect if its sender restarts"

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except self._pylsl.util.LostError:
            raise LinkError(f"the stream {self.stream.name} has gone from {self.stream.host}") from None
        except self._pylsl.util.TimeoutError:
            raise LinkError(f"{self.stream.host} does not answer; check the sender and its firewall") from None


def split_at_jumps(
    mv: NDArray[np.float64],
    stamps: NDArray[np.float64],
    fs: float,
    arrived: float,
    waves: NDArray[np.float64] | None = None,
) -> list[Piece]:
    """Cut wherever the stamps leave room for a loss."""
    stamps = np.nan_to_num(stamps, posinf=0.0, neginf=0.0)
    cuts = np.flatnonzero(np.diff(stamps) > _STAMP_JUMP / fs) + 1
    return [
        Piece(mv[start:end], arrived, stamp=float(stamps[end - 1]), waves=None if waves is None else waves[start:end])
        for start, end in pairwise([0, *cuts, len(mv)])
    ]


def _read_channels(info: Any) -> list[LslChannel]:
    """pylsl's own getters print to standard output if the description is short, and miss `name` for `label`."""
    channels, node = [], info.desc().child("channels").child("channel")
    for number in range(1, info.channel_count() + 1):
        label = node.child_value("label") or node.child_value("name") or f"ch{number}"
        channels.append(LslChannel(label, node.child_value("type"), node.child_value("unit")))
        node = node.next_sibling("channel")
    return channels


def choose_leads(channels: list[LslChannel], stream_type: str, options: SourceOptions, name: str) -> list[int]:
    """Those labelled as ECG, or else the first that may be: boards send unwired channels too."""
    labels = [channel.label for channel in channels]
    named = [lead for lead, label in enumerate(labels) if is_named_as_ecg(label)]
    typed = [lead for lead, channel in enumerate(channels) if is_named_as_ecg(channel.type)]
    possible = [
        lead
        for lead, channel in enumerate(channels)
        if not any(map(is_named_as_other, (channel.label, channel.type, stream_type)))
    ]
    if leads := find_leads(options.leads, labels, name) or named or typed[:1] or possible[:1]:
        return leads
    raise InputError(f"no channel of {name} is clearly an ECG; choose with --lead from {listing(labels)}")


def choose_waves(channels: list[LslChannel], leads: list[int], fs: float) -> dict[int, Wave]:
    """By their labels, or by their types where the labels say nothing."""
    names = [channel.type if is_nondescript(channel.label) else channel.label for channel in channels]
    chosen = [(found[0], kind) for kind, found in wave_candidates(names, leads) if found]
    return {at: described_wave(names[at], kind, fs, channels[at].unit) for at, kind in chosen}


def _scale(unit: str, options: SourceOptions) -> float | None:
    if options.unit:
        return mv_per_given_unit(options.unit)
    return 10.0 ** (int(unit) + 3) if re.fullmatch(r"0|-\d", unit) else mv_per(unit)  # a power of ten, of volts
