"""DICOM waveforms through pydicom. Only the waveforms and their time are read, and no patient field."""

import math
import warnings
from collections import Counter
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.valuerep import DT

from qtvlive.errors import InputError
from qtvlive.sources.formats.base import Signal, SignalFile, blame_file, check_size
from qtvlive.sources.formats.loaded import LoadedFile, Stretch
from qtvlive.sources.leads import is_named_as_other, mv_per, standard_name

_READ = [
    *("WaveformSequence", "Modality", "TimezoneOffsetFromUTC"),
    *("AcquisitionDateTime", "AcquisitionDate", "AcquisitionTime"),
]
_NUMBERS = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4", "SV": "i8", "UV": "u8"}
_LONGEST_BEAT_S = 2.4  # a median beat is shorter, and a column of a 12-lead page is longer


def open_file(path: Path) -> SignalFile:
    with blame_file(path, "a DICOM file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pydicom quotes any value that breaks a rule of the standard
        check_size(path.stat().st_size, path, "DICOM")
        return _DicomFile(path, pydicom.dcmread(path, force=True, specific_tags=_READ))


def _start_time(dataset: Any) -> datetime | None:
    day, clock = (str(dataset.get(name) or "") for name in ("AcquisitionDate", "AcquisitionTime"))
    text = str(dataset.get("AcquisitionDateTime") or day + clock)
    zone = "" if "+" in text or "-" in text else str(dataset.get("TimezoneOffsetFromUTC") or "")
    with suppress(ValueError):
        if text[:12].isdecimal() and len(text) >= 12:  # to the minute at least
            return datetime.fromisoformat(DT(text + zone).isoformat())
    return None


def _coded(channel: Any, sequence: str, field: str) -> str:
    return next((str(code.get(field) or "") for code in channel.get(sequence) or ()), "")


def _rhythms(groups: list[Any]) -> list[Any]:
    """The groups as they were acquired, or failing those, any that is more than one averaged beat."""
    long = [group for group in groups if group.NumberOfWaveformSamples > _LONGEST_BEAT_S * group.SamplingFrequency]
    return [group for group in long if group.get("WaveformOriginality") != "DERIVED"] or long


class _DicomFile(LoadedFile):
    def __init__(self, path: Path, dataset: Any) -> None:
        super().__init__(path)
        if not (groups := _rhythms(list(dataset.get("WaveformSequence") or ()))):
            raise InputError(
                f"{path} holds no DICOM waveform of more than one beat, but perhaps a picture or a report; "
                "export the ECG as a waveform"
            )
        self._is_ecg = dataset.get("Modality") == "ECG"
        self._order = ">" if dataset.original_encoding[1] is False else "<"
        offsets_s = [float(group.get("MultiplexGroupTimeOffset") or 0) / 1000 for group in groups]
        for group, offset_s in zip(groups, offsets_s, strict=True):
            self._add_group(group, offset_s - min(offsets_s))
        if start := _start_time(dataset):
            self.start_time = start + timedelta(seconds=min(offsets_s))

    def _counts(self, group: Any) -> Any:
        """pydicom's own array heeds neither padding nor byte order, and takes companded audio for plain counts."""
        if (form := _NUMBERS.get(group.WaveformSampleInterpretation)) is None:
            raise InputError(f"{self.path} holds mu-law or A-law (audio) samples; export them as linear numbers")
        kind, width = np.dtype(self._order + form), group.NumberOfWaveformChannels
        rows = min(group.NumberOfWaveformSamples, len(group.WaveformData) // (kind.itemsize * width))
        if rows < group.NumberOfWaveformSamples:
            self.notes.append(f"it is cut short: it holds {rows} of its {group.NumberOfWaveformSamples} samples")
        counts = np.frombuffer(group.WaveformData, kind, rows * width).reshape(rows, width)
        if padding := group.get("WaveformPaddingValue"):
            return np.where(counts == np.frombuffer(padding, kind, 1), np.nan, counts)
        return counts

    def _add_group(self, group: Any, start_s: float) -> None:
        fs, seen = float(group.SamplingFrequency), Counter[str]()
        if not 0 < fs < math.inf:
            raise ValueError(f"its sampling rate is {fs}")
        for channel, counts in zip(group.ChannelDefinitionSequence, self._counts(group).T, strict=True):
            meaning = _coded(channel, "ChannelSourceSequence", "CodeMeaning") or channel.get("ChannelLabel")
            name = standard_name(str(meaning or "signal"))
            seen[name] += 1
            step = float(channel.get("ChannelSensitivity") or 0)
            unit = _coded(channel, "ChannelSensitivityUnitsSequence", "CodeValue") if step else ""
            is_ecg = self._is_ecg and not is_named_as_other(name) and (not unit or mv_per(unit) is not None)
            signal = Signal(name if seen[name] == 1 else f"{name} {seen[name]}", fs, unit, is_ecg=is_ecg)
            scale = (step or 1) * float(channel.get("ChannelSensitivityCorrectionFactor") or 1)
            self.add(signal, Stretch(start_s, counts, scale, float(channel.get("ChannelBaseline") or 0)))
