"""ProtoCentral: 0A FA, a length, a type, the payload, 00 0B. Type and length tell the board. There is no counter."""

import struct
from collections.abc import Sequence
from dataclasses import replace

from qtvlive.sources.protocols.base import HIGH_PASS, Board, Decoder, Emulator, Frame, Heard, first

ADS1292R = Board(
    "ProtoCentral ADS1292R",
    125,
    ("ECG",),
    (-(2**13), 2**13 - 1),  # 16 bits, divided by 4 on the board
    2420 / (2**23 - 1) * 1024,
    gain=12,
    notes=("the board's filter delays the ECG, and so every alarm, by 0.64 s",),
    no_variability="the board filters the T wave and sends it in steps of 25 µV",
)
HEALTHYPI_4 = replace(ADS1292R, name="HealthyPi v4")
HEALTHYPI_5 = Board(
    "HealthyPi 5",
    128,
    ("ECG",),
    (-(2**25), 2**25 - 256),
    1000 / 2**25,
    gain=80,
    notes=(HIGH_PASS,),
    no_variability="the board filters the T wave and sends only 128 samples a second",
)
MAX30003 = Board(
    "ProtoCentral MAX30003",
    125,
    ("ECG",),
    (-(2**17), 2**17 - 1),
    1000 / 2**17,
    gain=20,
    calibrated=False,
    no_variability="the board's sketch reads its converter unevenly, and loses samples without telling",
)
_SYNC = b"\x0a\xfa"
_FOOTER = b"\x00\x0b"
_HEADER = struct.Struct("<2sHB")
_LAYOUTS = {  # (type, length): the board, and the ECG at the start of the payload
    (2, 8): (ADS1292R, "<h"),
    (2, 9): (ADS1292R, "<h"),
    (2, 12): (MAX30003, "<i"),
    (2, 20): (HEALTHYPI_4, "<h"),
    (2, 22): (HEALTHYPI_5, "<i"),
    (3, 50): (HEALTHYPI_5, "<8i"),
    (4, 19): (HEALTHYPI_5, ""),  # pulse oximetry only
}


class ProtoCentral(Decoder):
    name = "protocentral"
    title = "ProtoCentral ADS1292R and MAX30003, HealthyPi v4 and 5"
    bauds = (57600, 115200)
    longest_frame = 57

    def parse(self, data: bytes) -> Frame | None:
        header = first(_HEADER.size, data, _SYNC)
        if header is None:
            return None
        _, length, kind = _HEADER.unpack(header)
        if (kind, length) not in _LAYOUTS:
            return None
        frame = first(_HEADER.size + length + len(_FOOTER), data)
        if frame is None or not frame.endswith(_FOOTER):
            return None
        board, ecg_format = _LAYOUTS[kind, length]
        ecg = struct.unpack_from(ecg_format, frame, _HEADER.size)
        if board is MAX30003:  # 18 bits, split between the two halves of the word
            ecg = ((ecg[0] >> 16) * 4 + (ecg[0] & 3),)
        lead_off = board is HEALTHYPI_4 and bool(frame[_HEADER.size + 19] & 0x1F)
        return Frame(len(frame), tuple((count,) for count in ecg), None, lead_off, board)

    def board(self, heard: Heard) -> Board:
        assert isinstance(self.layout, Board)
        return self.layout


def _data_frame(payload: bytes) -> bytes:
    return _HEADER.pack(_SYNC, len(payload), 2) + payload + _FOOTER


class Ads1292rEmulator(Emulator):
    decoder = ProtoCentral
    board = ADS1292R
    baud = 57600

    def encode(self, counts: Sequence[int], number: int, *, lead_off: bool) -> bytes:
        return _data_frame(struct.pack("<h7x", counts[0]))


class HealthyPi4Emulator(Emulator):
    decoder = ProtoCentral
    board = HEALTHYPI_4
    baud = 115200

    def encode(self, counts: Sequence[int], number: int, *, lead_off: bool) -> bytes:
        return _data_frame(struct.pack("<h17xB", 0 if lead_off else counts[0], lead_off))


class HealthyPi5Emulator(Emulator):
    decoder = ProtoCentral
    board = HEALTHYPI_5
    baud = 115200

    def encode(self, counts: Sequence[int], number: int, *, lead_off: bool) -> bytes:
        return _data_frame(struct.pack("<i18x", counts[0] & ~0xFF))


class Max30003Emulator(Emulator):
    decoder = ProtoCentral
    board = MAX30003
    baud = 57600

    def encode(self, counts: Sequence[int], number: int, *, lead_off: bool) -> bytes:
        return _data_frame(struct.pack("<i8x", (counts[0] >> 2 << 16) | (counts[0] & 3)))
