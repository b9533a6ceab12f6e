"""A stretch of ECG with what is known about it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from qtvlive.study.records import Record
from qtvlive.study.references import DOUBTFUL, VENTRICULAR, read_references
from qtvlive.study.scoring.spans import Span
from qtvlive.study.scoring.verdicts import ALARM_AT_S, Verdict
from replay.validation.signals import Array, Ecg, unit_noise

NOISE_HZ = 360
SIMULATED = "simulated"
_BEATS_LABELLED = ("mitdb", "qtdb", "ahadb", "cudb")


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
    verdict: Verdict | None = None
    alarm_s: float = ALARM_AT_S
    hidden: list[Span] = field(default_factory=list)  # where the labelled beats cannot be seen
    labelled_from_s: float = 0.0

    @property
    def length_s(self) -> float:
        return len(self.samples) / self.fs

    def qrs_height(self) -> Array:
        """Of each lead, roughly."""
        step, leads = round(2 * self.fs), self.samples.shape[1]
        parts = np.nan_to_num(self.samples[: len(self.samples) // step * step]).reshape(-1, step, leads)
        return np.asarray(np.median(np.ptp(parts, axis=1), axis=0))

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
            labelled_from_s=(self.labelled_from_s - start_s) / speed,
            alarm_s=(self.alarm_s - start_s) / speed,
        )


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


def recorded_case(record: Record) -> Case | None:
    """None if the record has no labels to learn from."""
    references, database = read_references(Path(record.source)), record.name.partition("/")[0]
    if not references.labels and not references.verdict:
        return None
    ecg, entry = Ecg.read(record.source), record.entries[0]
    end_s, (beats_s, symbols) = len(ecg.samples) / ecg.fs, references.beats()
    labelled = database in _BEATS_LABELLED
    return Case(
        record.name,
        ecg.samples,
        ecg.fs,
        beats_s if labelled else None,
        np.array(["?"] * len(symbols) if database == "cudb" else symbols, "U1"),  # CUDB calls every beat normal
        references.rhythm_spans(VENTRICULAR, end_s),
        references.rhythm_spans(VENTRICULAR - {"VT"}, end_s),
        references.rhythm_spans(DOUBTFUL, end_s) + ([(0.0, beats_s[0] - 0.2)] if labelled else []),
        entry.complete_labels,
        references.verdict,
    )


def simulated_case(random: np.random.Generator) -> Case:
    """Shapes and rates that the recordings are short of."""
    rate, kind = random.uniform(28, 150), str(random.choice(["vt", "vf", "asystole", "bigeminy", "af", "pvc", "pac"]))
    start_s = random.choice([0, random.uniform(20, 60)], p=[0.15, 0.85])
    value = {"vt": random.uniform(115, 240), "vf": random.uniform(0.1, 0.9), "af": random.uniform(60, 150)}.get(kind)
    span = (start_s, start_s + random.uniform(4, 25))
    patient = Patient(
        leads=int(random.integers(1, 4)),
        seed=int(random.integers(1 << 30)),
        hr_bpm=rate,
        qtc_ms=random.uniform(360, 540 if rate < 90 else 440),
        qrs=random.choice(["normal", "rs", "rotated", "bundle_branch_block", "paced"][: 5 if rate < 110 else 4]),
        t_wave=random.choice(["upright", "inverted", "biphasic", "flat", "tall"]),
        u_wave_mv=random.choice([0, 0.08]),
        noise_mv=random.choice([0.003, 0.01, 0.03]),
        episodes=(Episode(kind, *span, value),),
    )
    ecg = SimulatedEcg(patient, 100)
    symbols = np.array([{"P": "/"}.get(label, label) for label in ecg.beats.label], "U1")
    spans = [span] if kind in ("vt", "vf") else []
    return Case(SIMULATED, ecg.samples, ecg.fs, ecg.beats.time_s, symbols, spans, spans * (kind == "vf"))
