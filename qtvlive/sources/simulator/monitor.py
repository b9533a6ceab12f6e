"""A simulated hospital monitor."""

from collections.abc import Iterator
from typing import get_args

import numpy as np

from qtvlive.sources.hospital.base import HospitalEmulator
from qtvlive.sources.simulator.board import Wired
from qtvlive.sources.simulator.playback import Playback
from qtvlive.sources.simulator.wires import Wire
from qtvlive.stream import Block, Item, SourceInfo, WaveKind

_KINDS = get_args(WaveKind)


def with_waves(items: Iterator[Item], info: SourceInfo) -> Iterator[Item]:
    """Each block with the three waves as further leads, as the emulators take them."""
    for item in items:
        if isinstance(item, Block):
            waves = np.full((len(item.samples), len(_KINDS)), np.nan)
            if item.waves is not None:
                waves[:, [_KINDS.index(wave.kind) for wave in info.waves]] = item.waves
            leads = item.samples if item.lead_off is None else np.where(item.lead_off, np.nan, item.samples)
            item = Block(np.hstack([leads, waves]))
        yield item


class BedsideMonitor(Wired):
    """`drop_share` is of its periods. Only its cable is unplugged, so its own count of time goes on."""

    emulator: HospitalEmulator

    def __init__(self, emulator: HospitalEmulator, wire: Wire, drop_share: float) -> None:
        self.emulator, self._taken = emulator, 0
        super().__init__(wire, drop_share)

    def play(self, playback: Playback, until_s: float, *, lost: bool) -> bool:
        fs = self.emulator.fs
        while self._taken < until_s * fs:
            if (row := playback.at(self._taken / fs, fs)) is None:
                return False
            self._taken += 1
            if (data := self.emulator.frame(row)) and not lost and self._is_kept():
                self._wire.send(data)
        return True
