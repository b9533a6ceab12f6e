"""The LSL streams on the network, and which of them the user means."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from qtvlive.liblsl import load_pylsl
from qtvlive.sources.leads import listing
from qtvlive.sources.live.link import LinkError

SEARCH_S = 1.5  # long enough to hear every answer, not only the first
_KEYS = ("name", "type", "source_id", "host")
_CONDITION = re.compile(rf"(?:^|,)({'|'.join(_KEYS)})=")


@dataclass(frozen=True)
class Stream:
    name: str
    type: str
    source_id: str
    host: str
    channels: int
    fs: float  # 0 if irregular
    is_numeric: bool = True
    uid: str = ""  # new with every start of the sender
    handle: Any = field(default=None, compare=False)

    def __str__(self) -> str:
        return f"name={self.name},source_id={self.source_id},host={self.host}"


def find_streams(seconds: float = SEARCH_S) -> list[Stream]:
    """All of them: liblsl's own queries stop at the first answer, and stumble over an apostrophe."""
    pylsl = load_pylsl()
    streams = [
        Stream(
            *(info.name(), info.type(), info.source_id(), info.hostname(), info.channel_count(), info.nominal_srate()),
            is_numeric=info.channel_format() != pylsl.cf_string,
            uid=info.uid(),
            handle=info,
        )
        for info in pylsl.resolve_streams(seconds)
    ]
    return sorted(streams, key=str)


def matching(wanted: str, streams: Sequence[Stream]) -> list[Stream]:
    """`wanted` is a name, type or source id; or conditions, as in `type=ECG,host=cart3`; or nothing, for type ECG."""
    before, *conditions = _CONDITION.split(wanted or "type=ECG")
    if before:
        return [stream for stream in streams if any(_has(stream, key, wanted) for key in ("name", "type", "source_id"))]
    pairs = list(zip(conditions[::2], conditions[1::2], strict=True))
    return [stream for stream in streams if all(_has(stream, key, value) for key, value in pairs)]


def _has(stream: Stream, key: str, value: str) -> bool:
    return stream.type.casefold() == value.casefold() if key == "type" else bool(getattr(stream, key) == value)


def choose(wanted: str, streams: Sequence[Stream]) -> Stream:
    """The one stream of numbers that matches."""
    matches = matching(wanted, streams)
    signals = [stream for stream in matches if stream.is_numeric]
    if len(signals) == 1:
        return signals[0]
    if signals:
        choices = dict.fromkeys(f"lsl:{stream}" for stream in signals)
        way_out = f"name one: {' or '.join(choices)}" if len(choices) > 1 else "give each sender its own source id"
        raise LinkError(f"{len(signals)} streams match lsl:{wanted}, and may be different patients; {way_out}")
    if matches:
        raise LinkError(f"lsl:{wanted} carries text, not samples; see `qtvlive devices` for the other streams")
    if streams:
        seen = listing([f"{stream.name} ({stream.type})" for stream in streams])
        raise LinkError(f"no stream matches lsl:{wanted}; choose from {seen}")
    raise LinkError(f"no stream matches lsl:{wanted}, and none was found; start the sender, and check the firewall")


def find_again(first: Stream, streams: Sequence[Stream]) -> Stream:
    """The same stream, or its successor from the same source on the same host."""
    namesakes = [stream for stream in streams if (stream.name, stream.type) == (first.name, first.type)]
    same = [stream for stream in namesakes if stream.uid == first.uid] or [
        stream for stream in namesakes if first.source_id and str(stream) == str(first)
    ]
    if len(same) > 1:
        raise LinkError(f"{len(same)} streams are now {first}; stop the one that is not this patient's")
    if not same and namesakes:
        why = f"{namesakes[0]} is another source" if first.source_id else "it had no source id to know it by"
        raise LinkError(f"the stream has gone, and {why}; restart the monitor if that is this patient")
    if not same:
        raise LinkError(f"the stream {first.name} has gone from {first.host}")
    return same[0]
