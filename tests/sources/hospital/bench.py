"""A decoder and an emulator wired together, on the emulator's time."""

import numpy as np

from qtvlive.sources.base import SourceOptions
from qtvlive.sources.hospital import MONITOR_EMULATORS
from qtvlive.sources.hospital.base import WaveRun
from qtvlive.sources.resolve import open_source
from qtvlive.stream import Block, Gap


def row_at(time_s):
    """Three leads, pressure, pleth and respiration, each of which tells the time."""
    sine = np.sin(2 * np.pi * time_s * np.array([1.1, 0.7, 1.3, 0.5, 0.3, 0.2]))
    return sine * [1, 1, 1, 20, 5, 5] + [0, 0, 0, 100, 0, 0]


class Bench:
    def __init__(self, device, baud=115200, **options):
        self.device, self.monitor = device, MONITOR_EMULATORS[device]()
        self.host = self.monitor.decoder(SourceOptions(**options), baud)
        self.sent, self.requests, self.said, self.taken = [], [], [], 0

    def run(self, seconds, *, lost=False, row=row_at):
        fs = self.monitor.fs
        for self.taken in range(self.taken + 1, self.taken + 1 + round(seconds * fs)):  # noqa: B020
            data = self.monitor.frame(row((self.taken - 1) / fs))
            if self.taken % 10 == 0 and (request := self.host.requests(self.taken / fs)):
                self.requests.append((self.taken / fs, request))
                data += self.monitor.hear(request)
            if data and not lost:
                self.sent.append(data)
                self.said += self.host.feed(data)
        return self

    def captured(self, folder, **options):
        return items_of(b"".join(self.sent), self.device, folder, **options)


def items_of(data, device, folder, **options):
    (folder / "capture").write_bytes(data)
    with open_source(str(folder / "capture"), SourceOptions(device=device, **options)) as source:
        return source.info, list(source.items())


def of_kind(items, kind):
    return [item for item in items if isinstance(item, kind)]


def timeline(items, part="samples"):
    """With NaN in the gaps."""
    width = getattr(of_kind(items, Block)[0], part).shape[1]
    parts = (
        np.full((x.samples, width), np.nan) if isinstance(x, Gap) else getattr(x, part)
        for x in of_kind(items, Block | Gap)
    )
    return np.concatenate(list(parts))


def streams(said):
    """By name and rate."""
    found = {}
    for run in of_kind(said, WaveRun):
        found.setdefault((run.name, run.fs), []).append(run.values)
    return {key: np.concatenate(runs) for key, runs in found.items()}
