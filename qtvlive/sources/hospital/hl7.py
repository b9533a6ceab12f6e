"""One bed's waves, numbers and alarms in HL7 v2, as Mindray's gateway, Capsule and IHE's profile write them."""

import math
import re
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from qtvlive.errors import InputError
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.formats.base import LONGEST_GAP_S
from qtvlive.sources.hospital.base import (
    MMHG_PER_KPA,
    NUMBER_CODES,
    WAVE_CODES,
    Fact,
    HospitalDecoder,
    HospitalEmulator,
    Kind,
    Said,
    Values,
    WaveRun,
    thinned,
    waves_at,
)
from qtvlive.sources.hospital.hl7_messages import (
    Hl7Message,
    Splitter,
    component,
    enveloped,
    field,
    seconds_of,
    time_text,
)
from qtvlive.sources.leads import listing, mv_per, standard_name
from qtvlive.stream import ALARMS_UNKNOWN, Theirs

Row = list[str]

_SCADA = 131072  # the start of the codes that Philips uses too
_BY_NAME: dict[str, tuple[str, Kind]] = {
    "PLETH": ("Pleth", "pleth"),
    "PRESS_BLD_ART(_ABP)?$": ("ART", "pressure"),
    "IMPED_TTHOR|MDC_RESP$": ("Resp", "respiration"),
}
_UNITS = {"ecg": {"266418": 1.0, "266419": 1e-3, "milli_volt": 1.0, "micro_volt": 1e-3}}
_UNITS["pressure"] = {"266016": 1.0, "mmhg": 1.0, "mm[hg]": 1.0, "265987": MMHG_PER_KPA, "kpa": MMHG_PER_KPA}
_USUAL_RATES = (60, 62.5, 100, 120, 125, 128, 200, 240, 250, 256, 300, 360, 500, 512, 1000)
_LARGEST_COUNT = 32000  # beyond which makers put their codes
_LEAST_GAP_S, _MOST_JITTER_S, _STALE_S = 0.05, 1.5, 10.0
_UNKNOWN_GAP_S = 2 * LONGEST_GAP_S  # which the assembly takes for a break
_MOST_PLACES, _MOST_ALARMS, _MOST_ROWS = 200, 32, 2000


class Hl7(HospitalDecoder):
    """`--device hl7:BED` chooses among several beds."""

    name = "hl7"
    title = "HL7 v2 waveforms, as from Mindray's gateway or Capsule"
    waves = waves_at(128, 128, 64)
    advice = "have the monitor or its gateway send waveforms to this address and port"
    gathering_s, has_no_connection = 1.2, True
    remarks = ("HL7 tells neither the ECG's filter nor its pace pulses",)

    def __init__(self, options: SourceOptions, baud: int = 0) -> None:
        super().__init__(options, baud)
        self._bed, self._splitter = (options.device or "").partition(":")[2], Splitter()
        self._places: dict[str, bool] = {}  # and whether each is this bed
        self._timeline = _Timeline()
        self._recent: deque[int] = deque(maxlen=256)  # a sender repeats what it saw no acknowledgement of
        self._numbers: dict[str, tuple[float, float | None]] = {}  # with when each came
        self._alarms: dict[str, str] = {}
        self._tells_alarms = False
        self._demo_at_s = -math.inf

    def feed(self, data: bytes) -> list[Said]:
        messages = (own for each in self._splitter.feed(data) for own in Hl7Message.of(each).by_patient())
        return [said for message in messages for said in self._message(message)]

    def finish(self) -> list[Said]:
        return self.feed(b"\x1c")

    def _message(self, message: Hl7Message) -> Iterator[Said]:
        if not (message.field("MSH", 9).startswith("ORU") and self._is_own(message)):
            return
        self.has_answered, now_s = True, self._timeline.end_s
        groups = list(_groups(message))
        rows = [row for _, own in groups for row in own]
        runs = [run for request, own in groups for run in self._waves(request, own)]
        if (patient := component(message.field("PID", 3), 1).strip('"')) or runs:
            yield Fact("patient", hash(patient))
        if message.field("MSH", 11)[:1] in ("T", "D") or any("DEMO" in field(row, 8) for row in rows):
            self._demo_at_s = now_s
        self._numbers |= {name: (now_s, value) for name, value in _numbers(rows)}
        if component(message.field("MSH", 9), 2) == "R40":
            self._tells_alarms = True
            for _, own in groups:
                self._take_alarm(own)
        if (is_demo := now_s - self._demo_at_s < 12 * _STALE_S) or not runs or self._numbers:  # waves alone never say
            yield Fact("demo", is_demo)
        fresh = {name: value for name, (at_s, value) in self._numbers.items() if now_s - at_s < _STALE_S}
        if fresh or self._alarms or not runs:
            yield Theirs(**fresh, alarms=tuple(self._alarms.values()) if self._tells_alarms else ALARMS_UNKNOWN)
        yield from runs

    def _is_own(self, message: Hl7Message) -> bool:
        """Two patients must never be mixed, as two units may each have a bed of this name."""
        is_own = bool(message.place) and (not self._bed or self._bed in message.bed_names)
        if is_own or len(self._places) < _MOST_PLACES:
            self._places[message.place] = is_own
        if len(own := [place for place, is_own in self._places.items() if is_own]) > 1:
            how = f"give the one that you mean in place of {self._bed}" if self._bed else "add --device hl7:BED"
            raise InputError(f"the messages are of several beds, among them {listing(own)}; {how}")
        if not own and self._bed:
            self.obstacle = f"its messages are of the beds {listing(list(self._places))}, and none is of {self._bed}"
        return message.place in own or not (self._bed or own)

    def _waves(self, request: Row, rows: Sequence[Row]) -> Iterator[WaveRun]:
        places = [place for place, row in enumerate(rows) if field(row, 2) == "NA"]
        found = []
        for place, end in zip(places, [*places[1:], len(rows)], strict=False):
            wave = rows[place]
            if not (known := _wave_named(field(wave, 3))):
                self.obstacle = (
                    self.obstacle or f'it sends no wave that is known as an ECG, but "{field(wave, 3)[:40]}"'
                )
                continue
            own = [row for row in rows if field(wave, 4) and field(row, 4).startswith(f"{field(wave, 4)}.")]
            stamp_s = seconds_of(field(request, 7)) or seconds_of(field(wave, 14))
            described = [*(own or rows[place + 1 : end]), *rows[: places[0]]]
            try:
                values = _samples(known[1], wave, described)
                length_s = (seconds_of(field(request, 8)) or math.nan) - (stamp_s or math.nan)
                fs = (known[1] == "ecg" and self.options.fs) or _rate(described, len(values) / (length_s or math.nan))
                if not stamp_s:
                    raise ValueError("it gives no time in OBR-7")
            except ValueError as error:
                self.obstacle = f"its ECG cannot be read, as {error}" if known[1] == "ecg" else self.obstacle
                continue
            if (key := hash((known, stamp_s, field(wave, 5)))) not in self._recent:
                self._recent.append(key)
                found.append((known[1] != "ecg", *known, fs, stamp_s, values))
        for _, name, kind, fs, stamp_s, values in sorted(found, key=lambda each: each[0]):
            start_s = self._timeline.place(name if kind == "ecg" else None, stamp_s, len(values) / fs)
            yield WaveRun(name, kind, fs, start_s, start_s + len(values) / fs, values)

    def _take_alarm(self, rows: Sequence[Row]) -> None:
        event = next((row for row in rows if re.match(r"196616|\d*\^MDC_EVT_", field(row, 3))), None)
        states = {field(row, 5).casefold() for row in rows if component(field(row, 3), 1) in ("68481", "68482")}
        if event and (key := component(field(event, 5), 1)):
            if states & {"end", "stop", "reset", "inactive"}:
                self._alarms.pop(key, None)
            elif len(self._alarms) < _MOST_ALARMS:
                self._alarms[key[:80]] = (component(field(event, 5), 2) or key)[:80]


class _Timeline:
    """Samples are counted, and a jump of the stamps is a gap only beyond the jitter that they have shown."""

    def __init__(self) -> None:
        self.end_s = self._shift_s = self._jitter_s = 0.0
        self._lead: str | None = None  # that is followed
        self._expected_s = -math.inf

    def place(self, lead: str | None, stamp_s: float, length_s: float) -> float:
        jump_s = stamp_s - self._expected_s
        if lead and (lead == self._lead or abs(jump_s) > 2 * max(length_s, _MOST_JITTER_S)):
            if -_MOST_JITTER_S < jump_s < 0:
                self._jitter_s = max(self._jitter_s, -jump_s)
            is_rounded = stamp_s % 1 == 0 and abs(length_s - round(length_s)) > _LEAST_GAP_S
            is_gap = abs(jump_s) > max(_LEAST_GAP_S, 1.5 * self._jitter_s, is_rounded)
            start_s = self.end_s + (0 if not (is_gap and self._lead) else jump_s if jump_s > 0 else _UNKNOWN_GAP_S)
            self._lead, self._expected_s = lead, stamp_s + length_s
            self._shift_s, self.end_s = start_s - stamp_s, start_s + length_s
        return stamp_s + self._shift_s


def _groups(message: Hl7Message) -> Iterator[tuple[Row, list[Row]]]:
    """Each OBR, with its OBX rows."""
    request: Row = []
    rows: list[Row] = []
    for segment in [*message.segments[:_MOST_ROWS], ["OBR"]]:
        if segment[0] == "OBR":
            yield request, rows
            request, rows = segment, []
        elif segment[0] == "OBX":
            rows.append(segment)


def _code(identifier: str) -> int:
    code = component(identifier, 1)
    return int(code) - _SCADA if re.fullmatch("[0-9]{6}", code) else 0


def _wave_named(identifier: str) -> tuple[str, Kind] | None:
    name = component(identifier, 2).upper()
    if known := WAVE_CODES.get(_code(identifier)):
        return known
    if lead := re.fullmatch(r"MDC_ECG_(?:ELEC_POTL|LEAD)_(\w{1,6})", name):
        return standard_name(lead[1]), "ecg"
    return next((known for pattern, known in _BY_NAME.items() if re.search(pattern, name)), None)


def _number(text: str) -> float:
    with suppress(ValueError):
        return value if math.isfinite(value := float(text)) else math.nan
    return math.nan


def _numbers(rows: Sequence[Row]) -> Iterator[tuple[str, float | None]]:
    for row in rows:
        if name := NUMBER_CODES.get(_code(field(row, 3))):
            value = _number(field(row, 5))
            yield name, value if value >= 0 and field(row, 11) != "X" and "INV" not in field(row, 8) else None


def _named(described: Sequence[Row], pattern: str) -> list[Row]:
    """The rows that describe a wave are known by their names, as their numbers vary."""
    return [row for row in described if re.search(pattern, field(row, 3))]


def _rate(described: Sequence[Row], counted: float) -> float:
    """A period may be rounded, so the rate that is `counted` between the stamps chooses among those that it allows."""
    rates = [_number(field(row, 5)) for row in _named(described, "SAMP(LE)?_RATE")]
    for row in _named(described, "TIME_PD_SAMP"):
        unit_s, period = 1 if re.search("(?i)DIM_SEC|^s$", field(row, 6)) else 1e-3, _number(field(row, 5))
        rounding = 0.5 / 10 ** min(6, len(field(row, 5).partition(".")[2].rstrip("0")))
        allowed = [usual for usual in _USUAL_RATES if abs(1 / usual / unit_s - period) <= rounding]
        stated = 1 / unit_s / (period or math.nan)
        aim = counted if any(abs(counted / usual - 1) < 0.011 for usual in allowed) else stated
        nearest = min(allowed, key=lambda usual: abs(usual - aim), default=stated)
        rates.append(nearest if abs(nearest - aim) < 0.011 * aim else math.nan)
    if not (rates and 1 <= rates[0] <= 8000):
        raise ValueError("it gives no rate that is known; add --fs HZ")
    return rates[0]


def _samples(kind: Kind, wave: Row, described: Sequence[Row]) -> Values:
    step = next(iter(_named(described, "MSMT_RES")), None)
    factor = _number(component(field(step, 5), 1)) if step else 1.0
    if kind in _UNITS:
        units = f"{field(step, 6)}^{field(step, 5)}^{field(wave, 6)}" if step else field(wave, 6)
        names = (name.casefold().removeprefix("mdc_dim_").partition("/")[0] for name in units.split("^"))
        scales = (_UNITS[kind].get(name) or (kind == "ecg" and mv_per(name)) for name in names)
        factor *= next(filter(None, scales), math.nan)
    if not 0 < factor < 1e6:
        raise ValueError("it gives no unit that is known")
    cells = field(wave, 5).removesuffix("^").split("^")
    try:
        counts = np.array(cells, float)
    except ValueError:
        counts = np.array(list(map(_number, cells)))
    invalid = [_number(component(field(row, 5), 1)) for row in _named(described, "INOP|DATA_INVALID|DATA_MISSING")]
    is_valid = ~np.isin(counts, invalid) & (np.abs(counts) < (_LARGEST_COUNT if kind in _UNITS else 1e9))
    return np.where(is_valid, counts, np.nan) * factor


class Hl7Emulator(HospitalEmulator):
    """A gateway in Mindray's manner, which sends the same ECG for each of its `beds`."""

    decoder = Hl7
    fs, period = 500.0, 500

    def __init__(self) -> None:
        super().__init__()
        self.beds, self.lead_codes, self.patient, self.is_demo = ["1"], [0x102, 0x103, 0x101], "SIMULATED", True
        self.streaming, self._began, self._alarms = True, time.time(), tuple[str, ...]()

    def encode(self, leads: Values, waves: Values) -> bytes:
        forms = [
            (code, lead, 0.001221, "266418^MDC_DIM_MILLI_VOLT")
            for code, lead in zip(self.lead_codes, leads, strict=False)
        ]
        others = zip((0x4A10, 0x4BB4, 0x50E4), (128, 60, 64), (0.1, 0.001, 0.001), waves, strict=True)
        forms += [
            (code, thinned(wave, fs), step, "266016^MDC_DIM_MMHG" * (step == 0.1))
            for code, fs, step, wave in others
            if np.isfinite(wave).any()
        ]
        rows = []
        for code, values, step, unit in forms:
            counts = np.nan_to_num(np.rint(values / step).clip(1 - _LARGEST_COUNT, _LARGEST_COUNT - 1), nan=32767)
            rows += [
                f"NA|{_SCADA + code}^^MDC|1.7.6.{code}|{'^'.join(map(str, counts.astype(int).tolist()))}",
                f"NM|0^MDC_ATTR_SAMP_RATE^MDC|1.7.6.{code}.1|{len(values)}|264640^MDC_DIM_HZ^MDC",
                f"NM|2327^MDC_ATTR_NU_MSMT_RES^MDC|1.7.6.{code}.2|{step}|{unit}",
                f"NM|262196^MDC_EVT_INOP^MDC|1.7.6.{code}.3|32767",
            ]
        theirs = self.theirs()
        rate = f"NM|147842^MDC_ECG_HEART_RATE^MDC|1.7.4.147842|{'' if theirs.hr_bpm is None else theirs.hr_bpm}"
        messages = [("R01", "182777000^monitoring of patient", [rate]), ("R01", "CONTINUOUS WAVEFORM", rows)]
        for text in set(theirs.alarms) ^ set(self._alarms):
            phase = f"ST|68481^MDC_ATTR_EVENT_PHASE^MDC|1.1.1.3|{'start' if text in theirs.alarms else 'end'}"
            messages.append(("R40", "196616", [f"CWE|196616^MDC_EVT_ALARM^MDC|1.1.1.1|196648^{text}", phase]))
        self._alarms = theirs.alarms
        return b"".join(self._message(bed, n, *each) for bed in self.beds for n, each in enumerate(messages))

    def _message(self, bed: str, number: int, event: str, service: str, rows: Sequence[str]) -> bytes:
        start, end = (time_text(self._began + self.taken - before_s) for before_s in (1, 0))
        control = f"{bed}.{self.taken}.{number}|{'T' if self.is_demo else 'P'}"
        return enveloped(
            f"MSH|^~\\&|qtvlive simulator||||{end}||ORU^{event}^ORU_{event}|{control}|2.6|||AL|NE",
            f"PID|||{self.patient}",
            f"PV1||I|ICU^^{bed}",
            f"OBR|1|||{service}|||{start}|{end}",
            *(f"OBX|{place}|{row}" for place, row in enumerate(rows, 1)),
        )
