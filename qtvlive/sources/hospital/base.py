"""What the monitors' protocols share: what a decoder gives, byte stuffing, and the monitor's side."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qtvlive.sources.base import SourceOptions
from qtvlive.stream import Theirs, Wave, WaveKind

Kind = Literal["ecg"] | WaveKind
Values = NDArray[np.float64]

# The codes of ISO/IEEE 11073, which Philips and HL7 share.
LEADS = {0x101: "I", 0x102: "II", 0x13D: "III", 0x13E: "aVR", 0x13F: "aVL", 0x140: "aVF", 0x143: "V", 0x14B: "MCL"}
LEADS |= {0x102 + number: f"V{number}" for number in range(1, 7)}
WAVE_CODES: dict[int, tuple[str, Kind]] = {code: (name, "ecg") for code, name in LEADS.items()}
WAVE_CODES |= {0x4A14: ("ABP", "pressure"), 0x4A10: ("ART", "pressure"), 0x4BB4: ("Pleth", "pleth")}
WAVE_CODES |= {0x5000: ("Resp", "respiration"), 0x50E4: ("Resp", "respiration")}
NUMBER_CODES = {0x4182: "hr_bpm", 0x3F20: "qt_ms", 0x3F24: "qtc_ms"}
MMHG_PER_KPA = 7.50062
_ESCAPE = b"\x7d"
_ESCAPED = re.compile(_ESCAPE + b"(.)", re.DOTALL)


class WaveRun(NamedTuple):
    """Samples of one wave in a row, in mV or mmHg and NaN where invalid. Times are by the monitor's own count."""

    name: str
    kind: Kind
    fs: float
    start_s: float
    end_s: float
    values: Values
    paced: NDArray[np.bool_] | None = None


class Fact(NamedTuple):
    """How the monitor stands. The `patient` is a hash, by which only a change can be told."""

    what: Literal["patient", "demo", "filter", "category"]
    value: object


Said = WaveRun | Fact | Theirs


def waves_at(pressure_fs: float, pleth_fs: float, respiration_fs: float) -> tuple[Wave, ...]:
    """All three, as staff may connect any at any time."""
    return (
        Wave("ABP", "pressure", pressure_fs, "mmHg"),
        Wave("Pleth", "pleth", pleth_fs),
        Wave("Resp", "respiration", respiration_fs),
    )


class HospitalDecoder(ABC):
    """The host's side of one connection. It survives any bytes, and keeps no more than a message needs."""

    name: ClassVar[str]
    title: ClassVar[str]
    bauds: ClassVar[tuple[int, ...]] = ()
    parity: ClassVar[str] = "N"
    stop_command: ClassVar[bytes] = b""
    waves: ClassVar[tuple[Wave, ...]]
    advice: ClassVar[str]  # if the monitor does not answer
    gathering_s: ClassVar[float] = 0.4  # after its first ECG, for the other leads and for word of demo mode
    has_no_connection: ClassVar[bool] = False  # so nothing is set up again after a silence, and nothing forgotten
    counts_losses: ClassVar[bool] = True  # exactly, however long
    remarks: ClassVar[tuple[str, ...]] = ()

    def __init__(self, options: SourceOptions, baud: int = 0) -> None:
        self.options, self.baud = options, baud
        self.has_answered = False
        self.obstacle = ""  # why it gives no ECG, as far as it has said
        self.remembered: dict[int, bytes] = {}  # what the next connection may start from

    @abstractmethod
    def feed(self, data: bytes) -> list[Said]: ...

    def finish(self) -> list[Said]:
        """What is still held back when a capture ends."""
        return []

    def requests(self, now_s: float) -> bytes:
        """What is to be sent by now."""
        return b""


def stuffed(data: bytes, special: bytes) -> bytes:
    for byte in _ESCAPE + special:
        data = data.replace(bytes([byte]), _ESCAPE + bytes([byte ^ 0x20]))
    return data


class Unstuffer:
    """Cuts a stream into what lies between a `first` byte and a `last`, which may be the same."""

    def __init__(self, first: bytes, last: bytes, longest: int) -> None:
        self._first, self._last, self._longest, self._unread = first, last, 2 * longest, b""

    def feed(self, data: bytes) -> list[bytes]:
        *frames, rest = (self._unread + data).split(self._last)
        self._unread = rest[-self._longest :]
        bodies = (frame[-self._longest :].rpartition(self._first)[2] for frame in frames if frame)
        return [_ESCAPED.sub(lambda match: bytes([match[1][0] ^ 0x20]), body) for body in bodies]


class HospitalEmulator(ABC):
    """The monitor's side, from power-on. It is given rows of the leads in mV, and then pressure, pleth and respiration.

    It says that it is a demonstration, where its protocol can.
    """

    decoder: ClassVar[type[HospitalDecoder]]
    fs: ClassVar[float]
    period: ClassVar[int]  # samples in a message

    def __init__(self) -> None:
        self.streaming = False
        self.taken = 0  # periods since power-on
        self._rows: list[Sequence[float]] = []
        self._recent: Values = np.empty(0)

    def hear(self, data: bytes) -> bytes:
        """The reply to these bytes."""
        return b""

    def frame(self, row: Sequence[float]) -> bytes:
        """What goes on the wire once this sample has been taken."""
        self._rows.append(row)
        if len(self._rows) < self.period:
            return b""
        rows, self._rows, self.taken = np.array(self._rows), [], self.taken + 1
        self._recent = np.append(self._recent, rows[:, 0])[-round(6 * self.fs) :]
        return self.encode(rows[:, :-3].T, rows[:, -3:].T) if self.streaming else b""

    @abstractmethod
    def encode(self, leads: Values, waves: Values) -> bytes:
        """One period, with a row for each."""

    def theirs(self) -> Theirs:
        """A crude count of steep slopes stands in for the monitor's own analysis."""
        from scipy.signal import find_peaks

        slopes = np.abs(np.diff(np.nan_to_num(self._recent)))
        peaks = find_peaks(slopes, height=max(slopes.max() / 2, 1e-3), distance=0.2 * self.fs)[0]
        hr_bpm = round(60 * self.fs / float(np.median(np.diff(peaks)))) if len(peaks) > 2 else None
        return Theirs(hr_bpm, alarms=("HR high",) * ((hr_bpm or 0) > 140))


def thinned(wave: Values, count: int) -> Values:
    return wave[np.arange(count) * len(wave) // count]
