"""A simulated hospital monitor."""

import random
from collections.abc import Iterator

import numpy as np

from qtvlive.sources.hospital.base import HospitalEmulator
from qtvlive.sources.simulator.playback import Playback
from qtvlive.sources.simulator.player import Device
from qtvlive.sources.simulator.wires import Wire
from qtvlive.stream import Block, Item, SourceInfo

_KINDS = ("pressure", "pleth", "respiration")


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


class BedsideMonitor(Device):
    """`drop_share` is of its periods. Only its cable is unplugged, so its own count of time goes on."""

    def __init__(self, emulator: HospitalEmulator, wire: Wire, drop_share: float) -> None:
        self.emulator, self._wire, self._drop_share = emulator, wire, drop_share
        self._random, self._taken = random.Random(0), 0
        self.plug()

    def plug(self) -> None:
        self._wire.plug()

    def unplug(self) -> None:
        self._wire.unplug()

    def attend(self, *, frozen: bool) -> bool:
        commands = self._wire.receive()
        if commands and not frozen:
            self._wire.send(self.emulator.hear(commands))
        return commands is not None and self.emulator.streaming

    def play(self, playback: Playback, until_s: float, *, lost: bool) -> bool:
        fs = self.emulator.fs
        while self._taken < until_s * fs:
            if (row := playback.at(self._taken / fs, fs)) is None:
                return False
            self._taken += 1
            if (data := self.emulator.frame(row)) and not lost and self._random.random() >= self._drop_share:
                self._wire.send(data)
        return True
