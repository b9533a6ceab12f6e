"""OpenEEG P2, as the Olimex shield sends it: A5 5A 02, a counter, six 10-bit channels, and switches.

The AD8232 sketch in devices/ speaks it too. It signs the last three channels, and its second switch is lead-off.
"""

import struct
from collections.abc import Sequence
from dataclasses import replace

from qtvlive.sources.protocols.base import (
    GAIN_ASSUMED,
    HIGH_PASS,
    Board,
    Decoder,
    Emulator,
    Frame,
    Heard,
    first,
    numbered,
)

# P2 specifies 256 Hz, but Olimex's sketch counts whole milliseconds.
OLIMEX = Board(
    "Olimex SHIELD-EKG-EMG",
    250,
    numbered(6),
    (0, 1023),
    5000 / 1024,
    gain=2848,
    zero=512,
    calibrated=False,
    notes=(GAIN_ASSUMED,),
)
AD8232 = replace(OLIMEX, name="AD8232 (qtvlive sketch)", channels=("ECG",), gain=1100, notes=(GAIN_ASSUMED, HIGH_PASS))
AD8232_SIGNATURE = (0x0AD, 0x008, 0x232)
_SYNC = b"\xa5\x5a\x02"
_FRAME = struct.Struct(">3sB6HB")
_LEAD_OFF_SWITCH = 2


class Olimex(Decoder):
    name = "olimex"
    title = "Olimex SHIELD-EKG-EMG, OpenEEG P2, AD8232 with the qtvlive sketch"
    bauds = (57600, 115200)
    counter_wrap = 256
    longest_frame = _FRAME.size

    def parse(self, data: bytes) -> Frame | None:
        frame = first(_FRAME.size, data, _SYNC)
        if frame is None:
            return None
        _, counter, *row, switches = _FRAME.unpack(frame)
        if max(row) > 1023 or switches > 0x0F:
            return None
        if tuple(row[3:]) == AD8232_SIGNATURE:
            return Frame(_FRAME.size, ((row[0],),), counter, bool(switches & _LEAD_OFF_SWITCH), AD8232)
        return Frame(_FRAME.size, (tuple(row),), counter, layout=OLIMEX)

    def board(self, heard: Heard) -> Board:
        assert isinstance(self.layout, Board)
        return self.layout


class OlimexEmulator(Emulator):
    decoder = Olimex
    board = OLIMEX
    baud = 57600

    def encode(self, counts: Sequence[int], number: int, *, lead_off: bool) -> bytes:
        return _FRAME.pack(_SYNC, number % 256, *counts, 1)


class Ad8232Emulator(Emulator):
    decoder = Olimex
    board = AD8232
    baud = 57600

    def encode(self, counts: Sequence[int], number: int, *, lead_off: bool) -> bytes:
        return _FRAME.pack(_SYNC, number % 256, counts[0], 512, 512, *AD8232_SIGNATURE, _LEAD_OFF_SWITCH * lead_off)
