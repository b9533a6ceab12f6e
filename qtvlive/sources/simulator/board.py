"""A simulated serial front-end."""

import random
from collections.abc import Callable

from qtvlive.sources.hospital.base import HospitalEmulator
from qtvlive.sources.protocols.base import Emulator
from qtvlive.sources.simulator.playback import Playback
from qtvlive.sources.simulator.player import Device
from qtvlive.sources.simulator.wires import Wire


class Wired(Device):
    """What a board and a hospital monitor share: an emulator at the end of a wire."""

    emulator: Emulator | HospitalEmulator

    def __init__(self, wire: Wire, drop_share: float) -> None:
        self._wire, self._drop_share, self._random = wire, drop_share, random.Random(0)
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

    def _is_kept(self) -> bool:
        return self._random.random() >= self._drop_share


class SerialBoard(Wired):
    emulator: Emulator

    def __init__(self, power_on: Callable[[], Emulator], wire: Wire, drop_share: float) -> None:
        self._power_on = power_on
        self._next_s = 0.0  # the next sample's time
        super().__init__(wire, drop_share)
        self.monitor_arguments = [f"serial:{wire.url}", "--device", self.emulator.decoder.name, "--simulated"]

    def plug(self) -> None:
        self.emulator = self._power_on()
        super().plug()

    def play(self, playback: Playback, until_s: float, *, lost: bool) -> bool:
        emulator, data, goes_on = self.emulator, bytearray(), True
        while self._next_s < until_s:
            mv = playback.at(self._next_s, emulator.board.fs)
            if mv is None:
                goes_on = False
                break
            frame = emulator.frame(mv) if emulator.streaming else b""
            data += frame
            self._next_s += emulator.period_s(frame) if frame else 1 / emulator.board.fs
        if self._drop_share:
            data = bytearray(byte for byte in data if self._is_kept())
        if data and not lost:
            self._wire.send(bytes(data))
        return goes_on
