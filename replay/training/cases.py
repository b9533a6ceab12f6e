"""A stretch of ECG with what is known about it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from qtvlive.engine.models.contract import Models
from qtvlive.research.records import ListedRecord
from qtvlive.research.references import DOUBTFUL, VENTRICULAR, header_comments, read_references
from qtvlive.research.scoring.verdicts import ALARM_AT_S, AlarmLabel
from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from qtvlive.spans import Span, merged
from qtvlive.store.frames import column, equal
from replay.validation.signals import Array, Ecg, unit_noise

NOISE_HZ = 360
SIMULATED = "simulated"
_BEATS_LABELLED = ("mitdb", "qtdb", "cudb", "svdb", "challenge-2014")
_UNTYPED = ("cudb", "challenge-2014")  # which call every beat normal
STRIPS, VF_STRIP_S = ("cardially", "challenge-2017", "ecg-arrhythmia", "ludb"), 70.0
CLEAR_LIKENESS, HIDDEN_LIKENESS = 0.8, 0.45  # of a few beats in a row to the record's median beat
REPEATING_LIKENESS = 0.25  # of each to the last but one, as when the rhythm has changed


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    samples: Array
    fs: float
    beats_s: Array | None = None  # None where nobody labelled the beats
    symbols: NDArray[np.str_] = field(default_factory=lambda: np.array([], "U1"))
    ventricular: list[Span] = field(default_factory=list)
    fibrillation: list[Span] = field(default_factory=list)
    doubtful: list[Span] = field(default_factory=list)
    all_runs_labelled: bool = True
    verdict: AlarmLabel | None = None
    alarm_s: float = ALARM_AT_S
    hidden: list[Span] = field(default_factory=list)  # where the labelled beats cannot be seen
    noisy: list[Span] = field(default_factory=list)  # where they may or may not be
    compressions: list[Span] = field(default_factory=list)
    labelled_from_s: float = 0.0
    no_pvcs: bool = False  # where the beats are not labelled
    rhythm_known: bool = True  # False at a rate that is an emergency whatever its origin

    @property
    def length_s(self) -> float:
        return len(self.samples) / self.fs

    @property
    def database(self) -> str:
        return self.name.partition("/")[0]

    def qrs_height(self) -> Array:
        """Of each lead, roughly."""
        step, leads = round(2 * self.fs), self.samples.shape[1]
        parts = np.nan_to_num(self.samples[: len(self.samples) // step * step]).reshape(-1, step, leads)
        return np.asarray(np.median(np.ptp(parts, axis=1), axis=0))

    def one_lead(self, random: np.random.Generator) -> Self:
        return replace(self, samples=self.samples[:, [random.integers(self.samples.shape[1])]])

    def retimed(self, start_s: float, length_s: float, speed: float) -> Self:
        """A part of it, played faster or slower."""
        first = round(start_s * self.fs)
        start_s = first / self.fs

        def moved(spans: list[Span]) -> list[Span]:
            return [((start - start_s) / speed, (end - start_s) / speed) for start, end in spans]

        return replace(
            self,
            samples=self.samples[first : first + round(length_s * self.fs)].copy(),
            fs=self.fs * speed,
            beats_s=None if self.beats_s is None else (self.beats_s - start_s) / speed,
            ventricular=moved(self.ventricular),
            fibrillation=moved(self.fibrillation),
            doubtful=moved(self.doubtful),
            hidden=moved(self.hidden),
            noisy=moved(self.noisy),
            compressions=moved(self.compressions),
            labelled_from_s=(self.labelled_from_s - start_s) / speed,
            alarm_s=(self.alarm_s - start_s) / speed,
        )


def to_nearest_s(times_s: Array, events_s: Array) -> Array:
    edges = np.concatenate([[-np.inf], events_s, [np.inf]])
    after = edges.searchsorted(times_s)
    return np.asarray(np.minimum(edges[after] - times_s, times_s - edges[after - 1]))


def noise_of(kind: str, shape: tuple[int, ...], fs: float, random: np.random.Generator) -> Array:
    """Recorded noise: each channel from anywhere, forward or backward, and a little faster or slower."""
    recorded = unit_noise(kind, NOISE_HZ)
    channels = []
    for _ in range(shape[1]):
        pace = random.choice([-1, 1]) * random.uniform(0.8, 1.25) * NOISE_HZ / fs
        places = (random.uniform(0, len(recorded)) + pace * np.arange(shape[0])) % (len(recorded) - 1)
        whole, channel = places.astype(int), recorded[:, random.integers(2)]
        channels.append(channel[whole] + (places - whole) * (channel[whole + 1] - channel[whole]))
    return np.column_stack(channels)


def recorded_case(record: ListedRecord) -> Case | None:
    """None if the record has no labels to learn from."""
    references, database = read_references(Path(record.source)), record.name.partition("/")[0]
    if not (references.labels or references.verdict or database in STRIPS):
        return None
    ecg, entry = Ecg.read(record.source), record.entries[0]
    if database in STRIPS:
        return _strip_case(record.name, ecg, header_comments(Path(record.source)))
    end_s, (beats_s, symbols) = len(ecg.samples) / ecg.fs, references.beats()
    labelled = database in _BEATS_LABELLED
    case = Case(
        record.name,
        ecg.samples,
        ecg.fs,
        beats_s if labelled else None,
        np.array(["?"] * len(symbols) if database in _UNTYPED else symbols, "U1"),
        merged(references.rhythm_spans(VENTRICULAR, end_s) + fast_runs(beats_s, np.isin(symbols, list("Vr")))),
        references.rhythm_spans(VENTRICULAR - {"VT"}, end_s),
        references.rhythm_spans(DOUBTFUL, end_s) + ([(0.0, beats_s[0] - 0.2)] if labelled else []),
        entry.complete_labels,
        references.verdict,
    )
    return _with_hidden_beats(case) if database == "challenge-2014" else case


def _strip_case(name: str, ecg: Ecg, comments: Sequence[str]) -> Case:
    """Only its rhythm is labelled. VF is played to and fro, so that it lasts as long as an episode."""
    if "VF" not in comments:
        whole = [(0.0, len(ecg.samples) / ecg.fs)]
        words = set(" ".join(comments).replace(".", " ").split())
        symbols = np.array(["/"] * ("pacing" in words), "U1")
        no_pvcs = "normal" in comments or ("Findings:" in words and not words & {"VPB", "VET"})
        return Case(
            name, ecg.samples, ecg.fs, symbols=symbols, noisy=whole * ("too noisy" in comments), no_pvcs=no_pvcs
        )
    samples = np.pad(ecg.samples, ((0, round(VF_STRIP_S * ecg.fs) - len(ecg.samples)), (0, 0)), "reflect")
    return Case(name, samples, ecg.fs, ventricular=[(0.0, VF_STRIP_S)], fibrillation=[(0.0, VF_STRIP_S)])


def fast_runs(beats_s: Array, chosen: NDArray[np.bool_], longest_s: float = 0.6) -> list[Span]:
    """Of three or more chosen beats in a row."""
    pairs = np.flatnonzero(chosen[:-1] & chosen[1:] & (np.diff(beats_s) < longest_s))
    runs = merged((first, first + 1) for first in pairs)
    return [(beats_s[first] - 0.15, beats_s[last] + 0.25) for first, last in runs if last - first >= 2]


def _with_hidden_beats(case: Case) -> Case:
    """Model-labelled. These beats were marked from the pressure waves too, so the ECG need not show them.

    It does where it repeats its median beat. A fast stretch that does not may be a real VT, which nobody marked.
    """
    assert case.beats_s is not None
    times_s = case.beats_s[(case.beats_s > 1) & (case.beats_s < case.length_s - 1)]
    lead, step, half = np.nan_to_num(case.samples[:, 0]), round(0.02 * case.fs), round(0.1 * case.fs)
    slopes, places = (
        lead[step:] - lead[:-step],
        np.rint(times_s * case.fs).astype(int)[:, None] + np.arange(-half, half),
    )
    usual = np.median(slopes[places], axis=0)
    parts = np.array([slopes[places + lag] for lag in range(-half // 2, half // 2, max(step // 2, 1))])
    likeness = (parts @ usual / (np.linalg.norm(parts, axis=2) * np.linalg.norm(usual) + 1e-12)).max(axis=0)
    longer = slopes[places[:, :1] + np.arange(-half, 3 * half)]
    longer /= np.linalg.norm(longer, axis=1, keepdims=True) + 1e-12
    repeating = median_filter((longer * np.roll(longer, 2, axis=0)).sum(axis=1), 9) > REPEATING_LIKENESS
    best, worst = maximum_filter1d(likeness, 5), minimum_filter1d(likeness, 3)
    spans = np.column_stack([times_s[:-1], times_s[1:]])
    hidden = (median_filter(likeness, 5) < HIDDEN_LIKENESS) & (best < CLEAR_LIKENESS - 0.1) & ~repeating
    unsure, fast = ~hidden & (worst < CLEAR_LIKENESS), median_filter(np.diff(times_s, append=np.inf), 5) < 0.45
    hidden, unsure = (merged(map(tuple, spans[part[:-1]])) for part in (hidden, unsure))
    doubtful = [span for span in unsure if fast[times_s.searchsorted(sum(span) / 2)]]
    return replace(case, samples=case.samples[:, :1], hidden=hidden, noisy=unsure, doubtful=case.doubtful + doubtful)


def with_its_run(case: Case, models: Models) -> Case:
    """Model-labelled. The experts said only that a VT alarm was true, so its longest run of PVCs stands for it."""
    if not (case.verdict and case.verdict.true and case.verdict.alarm.startswith("Ventricular")):
        return case
    beats = Ecg(case.samples, round(case.fs)).analyzed(models=models).outline
    runs = fast_runs(column(beats, "time_s"), equal(beats, "label", "V"), 0.75)
    runs = [run for run in runs if run[1] > case.alarm_s - 12 and run[0] < case.alarm_s]
    return replace(case, ventricular=sorted(runs, key=lambda run: run[0] - run[1])[:1])


def simulated_case(leads: int, random: np.random.Generator) -> Case:
    """Shapes and rates that the recordings are short of."""
    rate, kind = (
        random.uniform(28, 150),
        str(random.choice(["vt", "torsades", "vf", "asystole", "bigeminy", "af", "pvc", "pac", "shape", "rate"])),
    )
    start_s = random.choice([0, random.uniform(20, 60)], p=[0.15, 0.85])
    ranges = {"vt": (70, 240), "torsades": (170, 235), "vf": (0.1, 0.9), "af": (60, 150), "rate": (50, 140)}
    value = random.uniform(*ranges[kind]) if kind in ranges else None
    span = (start_s, start_s + random.uniform(4, 25))
    blocks = [Episode("shape", at_s, at_s + random.uniform(3, 30), qrs="bundle_branch_block") for at_s in (30, 65)]
    episodes = [Episode(kind, *span, value)]
    if kind in ("shape", "rate"):  # a block that comes and goes, perhaps as the heart speeds up
        episodes = [*blocks, *[Episode("rate", 10, value=value, ramp_s=60)] * (kind == "rate")]
    patient = Patient(
        leads=leads,
        seed=int(random.integers(1 << 30)),
        hr_bpm=rate,
        qtc_ms=random.uniform(360, 540 if rate < 90 else 440),
        qrs=random.choice(["normal", "rs", "rotated", "bundle_branch_block", "paced"][: 5 if rate < 110 else 4]),
        t_wave=random.choice(["upright", "inverted", "biphasic", "flat", "tall"]),
        u_wave_mv=random.choice([0, 0.08]),
        noise_mv=random.choice([0.003, 0.01, 0.03]),
        episodes=tuple(episodes),
    )
    ecg = SimulatedEcg(patient, 100)
    symbols = np.array([{"P": "/"}.get(label, label) for label in ecg.beats.label], "U1")
    spans = [span] if kind in ("torsades", "vf") or (kind == "vt" and value and value > 100) else []
    case = Case(SIMULATED, ecg.samples, ecg.fs, ecg.beats.time_s, symbols, spans, spans * (kind == "vf"))
    if kind in ("pvc", "pac", "af") and patient.qrs != "paced" and leads <= 3 and rate > 60 and random.random() < 0.5:
        speed = random.uniform(200, 380) / rate  # as with a wrong sampling rate
        return replace(case, rhythm_known=False).retimed(0, case.length_s, min(speed, 4.0))
    return case
