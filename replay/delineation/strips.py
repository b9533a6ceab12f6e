"""Average beats of the strips that state only a QT. Model-labelled: a first delineator places their other marks.

The stated QT is a cart's or a study's, over all leads. So a lead whose T end cannot be seen comes with the true answer.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qtvlive.engine.models.contract import Models
from qtvlive.engine.repolarisation.delineator_features import ONSET, POINTS, T_END, T_PEAK
from qtvlive.engine.timing import RATE_HZ, SAMPLE_MS
from qtvlive.research.records import ListedRecord
from qtvlive.research.references import header_comments
from replay.delineation.averages import Average, average_of, beats_in
from replay.validation.signals import Ecg

CART = "ecg-arrhythmia"
SLACK_MS = 30.0  # a cart's QT further than this beyond the first delineator's bounds, in all leads, is not believed
CART_SHARE = 0.7  # of the mark: each errs on its own, but the first delineator most where QT is long
SHORTEST_LIMB_MS, FLAT_MV = 50.0, 0.05


class Strip(NamedTuple):
    ecg: Ecg
    stated_ms: float


class Reading(NamedTuple):
    average: Average
    longer_ms: float  # the stated QT, than the first delineator's
    lower_ms: float  # its bounds, counted likewise
    upper_ms: float


def stated(record: ListedRecord) -> dict[str, str]:
    """What its header says, such as `QT`, `Rhythm` and `Findings`."""
    return {
        name: text.strip() for name, _, text in (line.partition(":") for line in header_comments(Path(record.source)))
    }


def strip_of(record: ListedRecord) -> Strip:
    return Strip(Ecg.read(record.source), float(stated(record)["QT"]))


def labelled_averages(strips: Sequence[Strip], first: Models) -> list[Average]:
    """Neither the cart's offset from the cardiologists' convention nor its gross errors are taken over."""
    readings, averages = [each for strip in strips if (each := _read(strip, first))], []
    offset_ms = np.median([each.longer_ms for each in readings if each.average.record.startswith(CART)])
    for average, longer_ms, lower_ms, upper_ms in readings:
        if average.record.startswith(CART):
            if not lower_ms - SLACK_MS < longer_ms - offset_ms < upper_ms + SLACK_MS:
                continue
            longer_ms = CART_SHARE * (longer_ms - offset_ms)
        marks = average.common.copy()
        marks[T_END] += longer_ms / SAMPLE_MS
        marks[T_PEAK] = min(marks[T_PEAK], marks[T_END] - SHORTEST_LIMB_MS / SAMPLE_MS)
        averages.append(average._replace(common=marks))
    return averages


def _read(strip: Strip, first: Models) -> Reading | None:
    beats = beats_in(strip.ecg, first)
    numbers, rows = np.flatnonzero(beats.ordinary[:-1]), beats.rows[np.isfinite(beats.rows["qt_ms"])]
    if len(numbers) < 2 or not len(rows):
        return None
    marks_s = rows["qrs_onset_s"], rows["qrs_onset_s"] + rows["qrs_ms"] / 1000, rows["t_peak_s"], rows["t_end_s"]
    common = RATE_HZ * np.median(np.array(marks_s) - rows["time_s"], axis=1)
    qt_ms, own = SAMPLE_MS * (common[T_END] - common[ONSET]), np.full((len(beats.ecg), len(POINTS)), np.nan)
    lower_ms, upper_ms = (float(np.median(rows[name] - rows["qt_ms"])) for name in ("qt_lower_ms", "qt_upper_ms"))
    average = average_of(strip.ecg.record, beats, numbers, own, common)
    shown = np.ptp(average.waves, axis=1) > FLAT_MV
    average = average._replace(waves=average.waves[shown], own=average.own[shown])
    return Reading(average, strip.stated_ms - qt_ms, lower_ms, upper_ms)
