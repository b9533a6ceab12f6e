"""The text of the messages. No I/O and no clock."""

import secrets
import uuid
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import count
from typing import Literal, NamedTuple

from qtvlive import ascii_json
from qtvlive.alarms.annunciator import Annunciation
from qtvlive.alarms.kinds import KINDS, Kind
from qtvlive.config import Limits
from qtvlive.events import LeadValues
from qtvlive.outputs.settings import Hl7Settings
from qtvlive.reasons import WORDS
from qtvlive.sources.hospital.base import LEADS
from qtvlive.text import origin_remark

Phase = Literal["start", "continue", "update", "escalate", "end", "reset"]

LOCAL = "99QTVLIVE"  # the coding system of what has no standard code
_ANY_ALARM = "196616^MDC_EVT_ALARM^MDC"
_ALERT_SOURCE = "68480^MDC_ATTR_ALERT_SOURCE^MDC"
_HIGH, _LOW = "196648^MDC_EVT_HI^MDC", "196670^MDC_EVT_LO^MDC"
_BPM = "264864^MDC_DIM_BEAT_PER_MIN^MDC"
_MS = "264338^MDC_DIM_MILLI_SEC^MDC"
_UV = "266419^MDC_DIM_MICRO_VOLT^MDC"
_ST_CODES = {name.upper(): 131584 + code for code, name in LEADS.items()}
_ST_COLUMNS = (("st_uv", "ST level"), ("st_change_uv", "ST change"))
_PERCENT = "262688^MDC_DIM_PERCENT^MDC"
_NO_UNIT = "262656^MDC_DIM_DIMLESS^MDC"
_CONTAINERS = {  # the monitor, its ECG module and that module's one channel, by their place in OBX-4
    "1.0.0.0": "69965^MDC_DEV_MON_PHYSIO_MULTI_PARAM_MDS^MDC",
    "1.1.0.0": "69798^MDC_DEV_ECG_VMD^MDC",
    "1.1.1.0": "69799^MDC_DEV_ECG_CHAN^MDC",
}


class Metric(NamedTuple):
    code: str
    unit: str
    decimals: int


# By the name of the column. A metric's place here is its number in OBX-4, so new ones go last.
METRICS = {
    "hr_bpm": Metric("147842^MDC_ECG_HEART_RATE^MDC", _BPM, 0),
    "qt_ms": Metric("147232^MDC_ECG_TIME_PD_QT_GL^MDC", _MS, 0),
    "qtc_ms": Metric("147236^MDC_ECG_TIME_PD_QTc^MDC", _MS, 0),
    "pvc_per_min": Metric("148066^MDC_ECG_V_P_C_RATE^MDC", _BPM, 1),
    "qtvi": Metric(f"qtvi^QT variability index^{LOCAL}", _NO_UNIT, 2),
    "qtrr_pp": Metric(f"qtrr_pp^QT up, RR up^{LOCAL}", _PERCENT, 1),
    "qtrr_nn": Metric(f"qtrr_nn^QT down, RR down^{LOCAL}", _PERCENT, 1),
    "qtrr_pn": Metric(f"qtrr_pn^QT up, RR down^{LOCAL}", _PERCENT, 1),
    "qtrr_np": Metric(f"qtrr_np^QT down, RR up^{LOCAL}", _PERCENT, 1),
    "qt_jitter_ms": Metric(f"qt_jitter_ms^QT jitter^{LOCAL}", _MS, 2),
    "qt_floor_ms": Metric(f"qt_floor_ms^QT noise floor^{LOCAL}", _MS, 2),
    "st_change_uv": Metric(f"st_change_uv^Largest ST change^{LOCAL}", _UV, 0),
}

# Other kinds go by their own name, as a local code.
_EVENT_CODES = {
    "asystole": "199684^MDC_EVT_ECG_ASYSTOLE^MDC",
    "vf": "199806^MDC_EVT_ECG_V_FIB^MDC",
    "vt": "199832^MDC_EVT_ECG_V_TACHY^MDC",
    "pause": "199716^MDC_EVT_ECG_PAUSE^MDC",
    "af": "199736^MDC_EVT_ECG_ATR_FIB^MDC",
    "nsvt": "199834^MDC_EVT_ECG_V_TACHY_NON_SUST^MDC",
    "bigeminy": "199690^MDC_EVT_ECG_BIGEM^MDC",
    "trigeminy": "199734^MDC_EVT_ECG_TRIGEM^MDC",
    "r_on_t": "199814^MDC_EVT_ECG_V_P_C_RonT^MDC",
    "brady": _LOW,
    "tachy": _HIGH,
    "qtc_high": _HIGH,
    "lead_off": "196880^MDC_EVT_LEAD_OFF^MDC",
    "no_data": "196748^MDC_EVT_COMM_LOST^MDC",
    "noise": "196682^MDC_EVT_NOISY^MDC",
}
# The other patient alarms go with the heart rate.
_ALARM_METRICS = {"qtc_high": "qtc_ms", "qtc_rise": "qtc_ms", "st_change": "st_change_uv"}
_PRIORITIES = {"high": "PH", "medium": "PM", "low": "PL"}
_TYPES = {"patient": "SP", "technical": "ST", "advisory": "SA"}

# Not the library's escape, which garbles line feeds and all that is not ASCII.
_ESCAPES = str.maketrans(
    {"|": "\\F\\", "^": "\\S\\", "~": "\\R\\", "\\": "\\E\\", "&": "\\T\\"}
    | {chr(code): f"\\X{code:02X}\\" for code in (*range(0x20), 0x7F)}
)


class Subject(NamedTuple):
    """Whom a message is about."""

    patient: str | None
    origin: str  # as in SourceInfo


class Numeric(NamedTuple):
    """`remark` says why the value is absent, or qualifies it."""

    value: float | None
    remark: str | None = None


class _Row(NamedTuple):
    """The fields of an OBX by number, and the text of the NTE after it."""

    fields: dict[int, str]
    remark: str | None = None


class Composer:
    """Writes one bed's messages. Each method gives the control id and the text. `host` names this computer."""

    def __init__(self, settings: Hl7Settings, bed: str, limits: Limits, host: str) -> None:
        self.limits = limits
        equipment = uuid.uuid5(uuid.NAMESPACE_URL, ascii_json.encode(["qtvlive", host, bed]))
        self._equipment = f"{equipment}^^{equipment}^UUID"
        self._settings, self._bed = settings, bed
        run = secrets.token_hex(5)  # so that ids never recur, over beds and restarts
        self._ids = (f"{run}-{number}" for number in count(1))

    def values(
        self, subject: Subject, readings: dict[str, Numeric], utc: float, leads: Sequence[LeadValues] = ()
    ) -> tuple[str, str]:
        control_id = next(self._ids)
        segments = self._head(subject, "ORU^R01^ORU_R01", self._settings.values_profile, control_id, utc)
        segments.append(self._request(control_id, f"ecg^ECG monitoring^{LOCAL}", utc))
        rows = [
            _measurement(f"1.1.1.{number}", metric, readings[name], _range(name, self.limits), utc)
            for number, (name, metric) in enumerate(METRICS.items(), 1)
        ]
        rows += [row for lead in leads for row in _st_rows(lead, utc)]
        return control_id, "".join([*segments, *self._results(subject, rows)])

    def alarm(
        self, subject: Subject, now: Annunciation, phase: Phase, readings: dict[str, Numeric], utc: float
    ) -> tuple[str, str]:
        """An alarm's episode is the control id of its start, which its later messages refer to."""
        control_id, first_id = (now.episode, None) if phase == "start" else (next(self._ids), now.episode)
        segments = self._head(subject, "ORU^R40^ORU_R40", self._settings.alarms_profile, control_id, utc)
        segments.append(self._request(control_id, _ANY_ALARM, utc, first_id))
        kind = KINDS[now.alarm.kind]
        text = ": ".join(filter(None, ("TEST DATA" * (subject.origin != "live"), kind.title, now.alarm.detail)))
        metric = _ALARM_METRICS.get(kind.name, "hr_bpm") if kind.category == "patient" else None
        place = f"1.1.1.{list(METRICS).index(metric) + 1 if metric else 0}"
        rows = [_Row(_event(kind, text) | {4: f"{place}.1", 14: _time(utc), 18: self._equipment})]
        if metric:
            limits = _range(metric, self.limits) if _EVENT_CODES.get(kind.name) in (_HIGH, _LOW) else ""
            rows.append(_measurement(f"{place}.2", METRICS[metric], Numeric(readings[metric].value), limits, utc))
        else:
            rows.append(_Row({2: "CWE", 3: _ALERT_SOURCE, 4: f"{place}.2", 5: "131328^MDC_ECG_ELEC_POTL^MDC"}))
        for facet, (code, value) in enumerate(_attributes(now, phase), 3):
            rows.append(_Row({2: "ST", 3: code, 4: f"{place}.{facet}", 5: value}))
        return control_id, "".join([*segments, *self._results(subject, rows)])

    def _head(self, subject: Subject, message_type: str, profile: str, control_id: str, utc: float) -> list[str]:
        settings = self._settings
        header = {
            2: "^~\\&",
            3: _components(settings.sending_application),
            4: _components(settings.sending_facility),
            5: _components(settings.receiving_application),
            6: _components(settings.receiving_facility),
            7: _time(utc),
            9: message_type,
            10: control_id,
            11: "P" if subject.origin == "live" else "T",
            12: "2.6",
            15: "AL",
            16: "NE",
            18: "UNICODE UTF-8",
            21: _components(profile),
        }
        authority = _components(settings.patient_authority).replace("^", "&")
        # PID-3 is required, and a made-up identifier might be somebody's: "" is HL7's null.
        patient = f"{escape(subject.patient)}^^^{authority}^PI" if subject.patient else '""'
        return [
            _segment("MSH", header, first=2),
            _segment("PID", {3: patient, 5: "^^^^^^U"}),
            _segment("PV1", {2: "I", 3: f"{escape(settings.care_unit)}^^{escape(self._bed)}"}),
        ]

    def _request(self, control_id: str, service: str, utc: float, first_id: str | None = None) -> str:
        sender = _components(self._settings.sending_application)
        parent = f"^{first_id}&{sender.replace('^', '&')}" if first_id else ""
        order = f"{control_id}^{sender}"
        return _segment("OBR", {1: "1", 2: order, 3: order, 4: service, 7: _time(utc), 29: parent})

    def _results(self, subject: Subject, rows: list[_Row]) -> Iterator[str]:
        """All that follows OBR."""
        yield _remark(origin_remark(subject.origin))
        containers = [_Row({3: code, 4: place, 11: "X"}) for place, code in _CONTAINERS.items()]
        containers[0].fields[18] = self._equipment
        for number, row in enumerate([*containers, *rows], 1):
            yield _segment("OBX", {1: str(number), 11: "R"} | row.fields)  # R: no person has verified it
            yield _remark(row.remark)


def escape(text: str) -> str:
    return "\\X22\\\\X22\\" if text == '""' else text.translate(_ESCAPES)  # two bare quotes would mean null


def _components(setting: str) -> str:
    """Names of systems and profiles have parts, so in these settings ^ keeps its meaning."""
    return "^".join(map(escape, setting.split("^")))


def _time(utc: float) -> str:
    return datetime.fromtimestamp(utc, UTC).strftime("%Y%m%d%H%M%S.%f")[:-3] + "+0000"


def _segment(name: str, fields: dict[int, str], first: int = 1) -> str:
    return "|".join([name, *(fields.get(number, "") for number in range(first, max(fields) + 1))]).rstrip("|") + "\r"


def _remark(text: str | None) -> str:
    return _segment("NTE", {1: "1", 3: escape(text)}) if text else ""


def _measurement(place: str, metric: Metric, reading: Numeric, limits: str, utc: float) -> _Row:
    value = {8: "NAV", 11: "X"} if reading.value is None else {5: f"{reading.value:z.{metric.decimals}f}"}
    return _Row({2: "NM", 3: metric.code, 4: place, 6: metric.unit, 7: limits, 14: _time(utc)} | value, reading.remark)


def _st_rows(lead: LeadValues, utc: float) -> Iterator[_Row]:
    """Their numbers in OBX-4 follow from the lead's, and leave room for more metrics."""
    name, why = lead.lead.upper(), lead.why_no_st and WORDS[lead.why_no_st]
    level, change = (f"{column}_{lead.number}^{words} in {escape(lead.lead)}^{LOCAL}" for column, words in _ST_COLUMNS)
    level = f"{_ST_CODES[name]}^MDC_ECG_AMPL_ST_{name}^MDC" if name in _ST_CODES else level
    no_change = why or ("no baseline yet" if lead.st_change_uv is None else None)
    for first, code, reading in (
        (1000, level, Numeric(lead.st_uv, why)),
        (2000, change, Numeric(lead.st_change_uv, no_change)),
    ):
        yield _measurement(f"1.1.1.{first + lead.number}", Metric(code, _UV, 0), reading, "", utc)


def _range(name: str, limits: Limits) -> str:
    """OBX-7: the values that raise no alarm. A limit whose alarm is off is left out."""
    if name == "qtc_ms" and "qtc_high" not in limits.off:
        return f"<{limits.qtc_high_ms:g}"
    if name != "hr_bpm":
        return ""
    if "tachy" in limits.off:
        return "" if "brady" in limits.off else f">{limits.brady_bpm:g}"
    return f"<{limits.tachy_bpm:g}" if "brady" in limits.off else f"{limits.brady_bpm:g}-{limits.tachy_bpm:g}"


def _event(kind: Kind, text: str) -> dict[int, str]:
    code = _EVENT_CODES.get(kind.name, f"{kind.name}^{kind.title}^{LOCAL}")
    if kind.category == "patient":
        return {2: "ST", 3: code, 5: escape(text)}
    return {2: "CWE", 3: _ANY_ALARM, 5: f"{code}^^^^^^{escape(text)}"}


def _attributes(now: Annunciation, phase: Phase) -> list[tuple[str, str]]:
    inactivation = "~".join(["audio-paused"] * now.silenced + ["alert-acknowledged"] * now.acknowledged) or "enabled"
    return [
        ("68481^MDC_ATTR_EVENT_PHASE^MDC", phase),
        ("68482^MDC_ATTR_ALARM_STATE^MDC", now.state),
        ("68483^MDC_ATTR_ALARM_INACTIVATION_STATE^MDC", inactivation),
        ("68484^MDC_ATTR_ALARM_PRIORITY^MDC", _PRIORITIES[now.alarm.priority]),
        ("68485^MDC_ATTR_ALERT_TYPE^MDC", _TYPES[KINDS[now.alarm.kind].category]),
    ]
