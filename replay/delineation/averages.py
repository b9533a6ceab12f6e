"""Average beats as the engine makes them, with the cardiologists' marks. Places count as in the engine's average."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from qtvlive.config import Config
from qtvlive.engine.facade import Engine
from qtvlive.engine.indices.log import BeatLog
from qtvlive.engine.indices.screening import OTHER_SHAPES
from qtvlive.engine.models.contract import Models
from qtvlive.engine.repolarisation.delineator_features import BEFORE_QRS, ONSET, POINTS, QRS_END, T_END, T_PEAK
from qtvlive.engine.repolarisation.span import AVERAGE_CENTRE, AVERAGE_SAMPLES
from qtvlive.engine.repolarisation.state import AVERAGE_BEATS
from qtvlive.engine.timing import HOP_SAMPLES, RATE_HZ, samples
from qtvlive.engine.vectors import span
from qtvlive.research.records import ListedRecord
from qtvlive.research.references import BEAT_SYMBOLS
from qtvlive.sources.demo import Patient, SimulatedEcg
from qtvlive.sources.formats.labels import Annotation, read_labels
from replay.validation.signals import Array, Ecg

LUDB_LEADS = ("i", "ii", "iii", "avr", "avl", "avf", "v1", "v2", "v3", "v4", "v5", "v6")
SIMULATED = "simulated"
GROUP_BEATS = 15  # marked beats to one average of a long record


class Average(NamedTuple):
    record: str
    waves: Array  # shape (leads, samples)
    own: Array  # shape (leads, points), NaN where a lead has no mark
    common: Array  # shape (points,)
    room: float


class Beats(NamedTuple):
    """The filtered ECG, shape (leads, samples), and the beats that the engine found in it."""

    ecg: Array
    peaks: Array
    ordinary: Array
    rows: Array


def beats_in(ecg: Ecg, models: Models | None = None) -> Beats:
    leads = ecg.samples.shape[1]
    engine = Engine(ecg.fs, np.tile([-np.inf, np.inf], (leads, 1)), Config(), models=models)
    log = BeatLog(len(ecg.samples) / ecg.fs)
    rest, parts, done = np.vstack([ecg.samples, np.full((2 * ecg.fs, leads), np.nan)]), [], 0
    while len(rest):
        rest = rest[engine.advance(np.ascontiguousarray(rest[: 4 * ecg.fs]), log) :]
        first, done = done, engine.state.clock.hop * HOP_SAMPLES
        parts.append([span(signal.ecg, first, done - first).copy() for signal in engine.leads.signals])
    rows = log.rows[: log.used]
    return Beats(np.hstack(parts), rows["time_s"] * RATE_HZ, ~np.isin(rows["reason"], OTHER_SHAPES), rows)


def marks_of(labels: Sequence[Annotation]) -> Array:
    """A row of POINTS for each marked beat, in samples."""
    rows: list[Array] = []
    for before, label in pairwise(labels):
        if label.symbol in BEAT_SYMBOLS:
            rows.append(np.full(len(POINTS), np.nan))
            rows[-1][ONSET] = before.time_s if before.symbol == "(" else np.nan
        elif rows and label.symbol == ")" and before.symbol in BEAT_SYMBOLS:
            rows[-1][QRS_END] = label.time_s
        elif rows and (before.symbol, label.symbol) == ("t", ")"):
            rows[-1][[T_PEAK, T_END]] = before.time_s, label.time_s
    return RATE_HZ * np.array([row for row in rows if np.isfinite(row[ONSET])]).reshape(-1, len(POINTS))


def recorded_averages(record: ListedRecord) -> Iterator[Average]:
    """LUDB has marks for each lead, whose median stands for the beat. The QT Database has one set for both."""
    path, each_lead = Path(record.source), record.name.startswith("ludb/")
    beats = beats_in(Ecg.read(record.source, *(LUDB_LEADS if each_lead else ())))
    marks = np.array(
        [_by_beat(beats, marks_of(read_labels(path, name))) for name in (LUDB_LEADS if each_lead else ["q1c"])]
    )
    marked = np.flatnonzero(beats.ordinary & np.isfinite(marks[:, :, T_END]).any(axis=0))
    for group in np.array_split(marked, max(1, len(marked) // GROUP_BEATS)) if len(marked) > 1 else ():
        own = np.ma.median(np.ma.masked_invalid(marks[:, group]), axis=1)
        common, own = np.ma.median(own, axis=0).filled(np.nan), own.filled(np.nan)
        near = np.flatnonzero(
            beats.ordinary[:-1] & (abs(np.arange(len(beats.peaks) - 1) - np.median(group)) <= AVERAGE_BEATS / 2)
        )
        for numbers in (near, group[:3]) if each_lead else (near,):
            if len(numbers) > 1:
                yield average_of(
                    record.name, beats, numbers, np.broadcast_to(own, (len(beats.ecg), len(POINTS))), common
                )


def simulated_average(random: np.random.Generator) -> Average:
    rate = random.uniform(40, 145)
    patient = Patient(
        leads=int(random.choice([1, 3, 6])),
        hr_bpm=rate,
        qtc_ms=random.uniform(360, 640 if rate < 70 else 480 if rate < 100 else 420),
        qrs=random.choice(
            ["normal", "normal", "rs", "rotated", "bundle_branch_block", "paced"][: 6 if rate < 110 else 4]
        ),
        t_wave=random.choice(["upright", "inverted", "biphasic", "tall"]),
        u_wave_mv=random.choice([0, 0, 0.05, 0.1]),
    )
    ecg = SimulatedEcg(patient, 12)
    beats, truth = beats_in(Ecg(ecg.samples, RATE_HZ)), ecg.beats
    marks = RATE_HZ * np.c_[truth.qrs_onset_s, truth.qrs_onset_s + truth.qrs_ms / 1000, truth.t_peak_s, truth.t_end_s]
    common = np.nanmedian(_by_beat(beats, marks), axis=0)
    return average_of(SIMULATED, beats, np.arange(1, len(beats.peaks) - 2), np.tile(common, (patient.leads, 1)), common)


def _by_beat(beats: Beats, marks: Array) -> Array:
    """The marks of each beat that was found, counted from its R peak."""
    placed = np.full((len(beats.peaks), len(POINTS)), np.nan)
    for row in marks:
        nearest = abs(beats.peaks - row[ONSET] - samples(40)).argmin()
        if -samples(20) < beats.peaks[nearest] - row[ONSET] < samples(180):
            placed[nearest] = row - beats.peaks[nearest]
    return placed


def average_of(name: str, beats: Beats, numbers: Array, own: Array, common: Array) -> Average:
    """The marks count from the R peak. The average is centred on its steepest slopes, as a template is."""
    places, knot = np.arange(AVERAGE_SAMPLES) - AVERAGE_CENTRE, common[ONSET] - np.arange(samples(20)) - 1
    rooms, cuts = np.diff(beats.peaks, append=np.inf)[numbers], []
    first = max(0, int(beats.peaks[numbers[0]]) - AVERAGE_SAMPLES)
    part = beats.ecg[:, first : int(beats.peaks[numbers[-1]]) + 4 * AVERAGE_SAMPLES]
    spline = make_interp_spline(first + np.arange(part.shape[1]), part, axis=1)
    for peak, room in zip(beats.peaks[numbers], rooms, strict=True):
        level = spline(peak + knot).mean(axis=1, keepdims=True)
        slope = (
            (spline(peak + room + knot).mean(axis=1, keepdims=True) - level) / room if room < 2 * AVERAGE_SAMPLES else 0
        )
        cut = spline((peak + places).clip(first, first + part.shape[1] - 1)) - level - slope * (places - knot.mean())
        cuts.append(np.ma.masked_where(np.broadcast_to(places > room - BEFORE_QRS, cut.shape), cut))
    waves = np.ma.median(np.ma.stack(cuts), axis=0).filled(0.0)
    inside = (places > common[ONSET] - 5) & (places < np.fmin(common[QRS_END], common[ONSET] + samples(200)) + 5)
    energy = np.gradient(waves, axis=1)[:, inside] ** 2
    centre = round(np.mean(energy @ places[inside] / (energy.sum(axis=1) + 1e-12)))
    waves, shift = waves[:, (np.arange(AVERAGE_SAMPLES) + centre).clip(0, AVERAGE_SAMPLES - 1)], AVERAGE_CENTRE - centre
    return Average(name, waves, own + shift, common + shift, float(np.median(rooms.clip(max=3 * RATE_HZ))))
