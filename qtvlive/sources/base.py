"""What every source is, and what a user may say about it. The names of `stream` can be imported from here too."""

import ipaddress
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from qtvlive.clock import Clock
from qtvlive.config import Section
from qtvlive.errors import InputError
from qtvlive.stream import Action, Block, Gap, Item, Notice, SourceInfo

__all__ = ["Action", "Block", "Gap", "Item", "Notice", "Source", "SourceInfo", "SourceOptions"]


@dataclass(frozen=True)
class ListenerSettings(Section):
    """The `[listener]` table: who may send HL7 waveforms."""

    senders: tuple[str, ...] = ()  # addresses or networks; by default any
    cert_file: str | None = None  # with it, only TLS is taken
    key_file: str | None = None
    ca_file: str | None = None  # with it, a sender needs a certificate from there

    def __post_init__(self) -> None:
        super().__post_init__()
        for sender in self.senders:
            try:
                ipaddress.ip_network(sender, strict=False)
            except ValueError:
                raise InputError(f"a sender is {sender!r}; give an address or a network, such as 10.2.0.0/24") from None
        if (self.key_file or self.ca_file) and not self.cert_file:
            raise InputError("TLS needs this computer's certificate; add cert_file")


@dataclass(frozen=True)
class SourceOptions:
    """What the user said about a source. Each kind of source takes what concerns it."""

    leads: tuple[str, ...] = ()  # names, or numbers that count from 1
    fs: float | None = None
    unit: str | None = None
    start_s: float = 0.0
    duration_s: float | None = None
    device: str | None = None
    baud: int | None = None
    gain: float | None = None
    since: str | None = None  # --from and --to, by the clock; `open_source` sets `start_s` and `duration_s` by them
    until: str | None = None
    dump: str | None = None  # the file that keeps a live device's bytes
    listener: ListenerSettings | None = None
    simulated: bool = False  # the user says so, whatever the device does


class Source(ABC):
    """Opened by its constructor, which raises InputError if the input is unusable."""

    info: SourceInfo

    @abstractmethod
    def items(self) -> Iterator[Item]:
        """Stored sources run at full speed; pacing is added outside. Live ones yield at least every 0.25 s."""

    def seek(self, sample: int) -> bool:
        """Have the next `items` begin at this sample, if the source can do that without reading up to it."""
        return False

    def clock(self) -> Clock | None:
        return Clock.starting(self.info.start_time)

    def share_read(self) -> float:
        """How far a stored source has come, from 0 to 1, where `end_sample` is not known."""
        return 0.0

    def share_done(self, sample: int) -> float:
        """The same for any stored source, once a monitor has reached this sample."""
        start, end = self.info.start_sample, self.info.end_sample
        return (sample - start) / max(1, end - start) if end else self.share_read()

    def close(self) -> None:  # noqa: B027 - many sources hold nothing
        """Release the file, port or stream."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
