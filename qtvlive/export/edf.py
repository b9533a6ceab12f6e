"""The ECG of a recording or an analysis as one EDF+ file, with its beats, alarms and key presses as annotations."""

import io
import math
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import edfio
import numpy as np
from numpy.typing import NDArray

from qtvlive.ascii_json import escaped
from qtvlive.errors import InputError
from qtvlive.events import Beat
from qtvlive.export.annotations import alarm_remark, provenance
from qtvlive.spans import true_runs
from qtvlive.store.absences import CAUSES, UNALARMED
from qtvlive.store.case import Case, Excerpt
from qtvlive.store.files import write_whole
from qtvlive.stream import Tracing, Wave
from qtvlive.text import file_name, printable

_LONGEST_RECORD_S = 64  # a power of two, so that the rate is exact as a float
_MARGIN = 0.001  # of a lead's range, so that only what is missing lies at its end
_WIDEST = 9_999_999  # that the header's eight characters hold
_COARSE_MV = 0.005
_PLAIN_CODE = re.compile(r"[!-~]{1,60}")
_LABEL_CHARACTERS = 16
_YEARS = range(1985, 2085)  # that EDF can name

_Remark = tuple[float, float | None, str]  # from, until, and the text


def write_edf(case: Case, beats: Sequence[Beat], folder: Path) -> tuple[Path, list[str]]:
    """Returns the file, and what it could not hold as it was. It runs from the first sample to the last."""
    if why := case.why_no_ecg():
        raise InputError(f"there is no ECG to export, as {why}; leave out --edf")
    if len(set(case.hookups)) > 1:
        raise InputError("the rate or the leads change in this stay; export its recordings one by one")
    case = case.part(case.segments[0].span[0], case.segments[-1].span[1]) if case.bed else case
    fs = case.segments[0].fs or 1.0
    rate = Fraction(round(fs * _LONGEST_RECORD_S), _LONGEST_RECORD_S)
    shares = [wave.share_of(fs) for each in case.segments if each.beside for wave in each.beside.waves]
    times = math.lcm(*((rate.numerator * share).denominator for share in shares))  # for whole samples of each wave
    times = times if times * rate.denominator <= _LONGEST_RECORD_S else 1
    size, record_s = times * rate.numerator, times * rate.denominator
    length = max(1, math.ceil(round((case.end_s - case.start_s) * fs) / size)) * size
    first = round(case.start_s * fs)
    (ecg,) = case.ecg(span := (first / fs, (first + length) / fs))
    signals = [_lead(case, *lead, float(rate)) for lead in zip(ecg.lead_labels, ecg.samples.T, strict=True)]
    caveats, waves = list(_caveats(case, signals, fs, float(rate))), case.waves(span)
    for wave in waves:
        share = Wave(*wave[:4]).share_of(fs)
        own = math.ceil(size * share)
        if own != size * share:
            caveats.append(
                f"the EDF file repeats some samples of {wave.name}, to give it a rate of {own / record_s:g} Hz"
            )
        values = wave.values[(np.arange(length // size * own) * float(size * share / own)).astype(int)]
        try:
            signals.append(_signal(escaped(wave.name), wave.unit, values, own / record_s))
        except InputError:
            caveats.append(f"{wave.name} is left out of the EDF file, as it goes beyond ±{_WIDEST}")

    def seconds(span_s: float) -> float:
        return round(max(0.0, span_s * fs / float(rate)), 5)

    annotations = [
        edfio.EdfAnnotation(seconds(at_s - case.start_s), until_s and seconds(until_s - at_s), printable(text))
        for at_s, until_s, text in [*_remarks(case, beats), *_holes(ecg, waves)]
    ]
    start = case.clock.moment_at(case.start_s) if case.clock and case.clock.text(case.start_s) else None
    start = start and start.replace(microsecond=start.microsecond // 1000 * 1000)
    day = start.date() if start and start.year in _YEARS else None
    edf = edfio.Edf(
        signals,
        patient=edfio.Patient(code=case.patient if case.patient and _PLAIN_CODE.fullmatch(case.patient) else "X"),
        recording=edfio.Recording(startdate=day, equipment_code="qtvlive"),
        starttime=start.time() if start else None,
        data_record_duration=record_s,
        annotations=annotations,
    )
    path, content = folder / f"{file_name(case.record)}_annotated.edf", io.BytesIO()  # the input may be RECORD.edf
    edf.write(content)
    write_whole(path, content.getvalue())
    return path, caveats


def _lead(case: Case, label: str, values: NDArray[np.float32], rate: float) -> edfio.EdfSignal:
    name = escaped(label)
    return _signal(name if name.upper().startswith("ECG") else f"ECG {name}", "mV" * case.calibrated, values, rate)


def _signal(label: str, unit: str, values: NDArray[np.float32], rate: float) -> edfio.EdfSignal:
    """EDF has no invalid sample, so those lie at the lower end of the range, where they pass for a loose lead."""
    is_valid = np.isfinite(values)
    low, high = (float(values[is_valid].min()), float(values[is_valid].max())) if is_valid.any() else (0.0, 0.0)
    margin = _MARGIN * (high - low) or 1.0
    low, high = low - margin, high + margin
    if max(-low, high) > _WIDEST:
        raise InputError(f"{label} goes beyond ±{_WIDEST}, which EDF cannot hold; leave out --edf")
    return edfio.EdfSignal(
        np.nan_to_num(values.astype(np.float64), copy=False, nan=low, posinf=low, neginf=low),
        rate,
        label=label[:_LABEL_CHARACTERS],
        physical_dimension=unit,
        physical_range=(low, high),
    )


def _remarks(case: Case, beats: Sequence[Beat]) -> Iterator[_Remark]:
    """The header holds only short ASCII, so names go here too."""
    facts = [provenance(case), case.bed and f"bed {case.bed}", case.patient and f"patient {case.patient}"]
    zone = case.clock.text(case.start_s, "%Z (UTC%z)") if case.clock and case.clock.has_zone else None
    facts += [f"leads {', '.join(case.segments[0].lead_names)}", zone and f"the start time is in {zone}"]
    yield from ((case.start_s, None, fact) for fact in facts if fact)
    changes = (change for each in case.segments for change in each.lead_changes)
    yield from ((time_s, None, f"leads {', '.join(names)}") for time_s, names in changes)
    yield from ((time_s, None, "pace marker") for time_s in case.paced_s(case.span).tolist())
    yield from ((beat.time_s, None, f"beat {beat.label}") for beat in beats)
    yield from ((time_s, None, text) for time_s, text, _ in case.log)
    yield from ((start, end, CAUSES[cause].lower()) for start, end, cause in case.absences if cause in UNALARMED)
    for alarm in case.alarms:
        text = f"{'TEST ' * (case.origin != 'live')}{alarm.kind} {alarm_remark(case, alarm)}".strip()
        yield alarm.raised_s, case.end_s if alarm.cleared_s is None else alarm.cleared_s, text


def _holes(ecg: Excerpt, waves: Sequence[Tracing]) -> Iterator[_Remark]:
    for wave in waves:
        for first, end in true_runs(~np.isfinite(wave.values)):
            yield wave.first_s + first / wave.fs, wave.first_s + end / wave.fs, f"no {wave.name}"
    for label, values in zip(ecg.lead_labels, ecg.samples.T, strict=True):
        for first, end in true_runs(~np.isfinite(values)):
            yield ecg.first_s + first / ecg.fs, ecg.first_s + end / ecg.fs, f"no ECG in {label}"


def _caveats(case: Case, signals: list[edfio.EdfSignal], fs: float, rate: float) -> Iterator[str]:
    if rate != fs:
        yield f"the EDF file gives the rate as {rate:.10g} Hz, not {fs:.10g}; its annotations keep their samples"
    step = max(signal.physical_max - signal.physical_min for signal in signals) / (2**16 - 1)
    if case.calibrated and step > _COARSE_MV:
        yield f"the signal's range is so wide that EDF's 16 bits hold it only in steps of {1000 * step:.0f} µV"
