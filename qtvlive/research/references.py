"""What a record's reference labels say, in the forms that scoring needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qtvlive.research.scoring.verdicts import AlarmLabel, verdict_in
from qtvlive.sources.formats.labels import Annotation, label_file, read_labels
from qtvlive.spans import Span, merged

BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")
VENTRICULAR = frozenset({"VT", "VF", "VFIB", "VFL"})
# Noise, high-grade ectopy, escape and idioventricular rhythms and asystole may hide a ventricular run.
DOUBTFUL = frozenset({"NOISE", "HGEA", "VER", "IVR", "ASYS"})
ONSET_EPISODE_S = 20.0


@dataclass(frozen=True)
class References:
    labels: Sequence[Annotation] = ()
    wave_labels: Sequence[Annotation] = ()
    verdict: AlarmLabel | None = None

    def beats(self) -> tuple[NDArray[np.float64], list[str]]:
        """Their times and symbols."""
        beats = [label for label in self.labels if label.symbol in BEAT_SYMBOLS]
        return np.array([beat.time_s for beat in beats]), [beat.symbol for beat in beats]

    def has_rhythms(self) -> bool:
        return any(label.symbol == "[" or label.note.startswith("(") for label in self.labels)

    def rhythm_spans(self, names: frozenset[str], end_s: float) -> list[Span]:
        """Where the rhythm is one of these. Between `[` and `]` it is VF, whatever else is noted."""
        changes, noted, bracketed = [], "", False
        for label in self.labels:
            if label.symbol in ("[", "]"):
                bracketed, noted = label.symbol == "[", "" if noted in VENTRICULAR else noted
            elif label.note.startswith("("):
                noted = label.note[1:]
            else:
                continue
            changes.append((min(label.time_s, end_s), "VF" if bracketed else noted))
        spans = pairwise([*changes, (end_s, "")])
        return merged((start, end) for (start, name), (end, _) in spans if name in names and end > start)

    def first_onset_s(self, end_s: float) -> float | None:
        """Of VT or VF that lasts 20 s."""
        episodes = self.rhythm_spans(VENTRICULAR, end_s)
        return next((start for start, end in episodes if end - start >= ONSET_EPISODE_S), None)

    def wave_marks(self) -> NDArray[np.float64]:
        """R peak, QRS onset and T end, for each beat marked as in the QT Database: `( N ... t )`."""
        marks: dict[float, tuple[float, float, float]] = {}
        onset_and_peak = None
        for before, label in pairwise(self.wave_labels):
            if label.symbol in BEAT_SYMBOLS:
                onset_and_peak = (before.time_s, label.time_s) if before.symbol == "(" else None
            elif onset_and_peak and (before.symbol, label.symbol) == ("t", ")"):
                onset, peak = onset_and_peak
                marks.setdefault(peak, (peak, onset, label.time_s))
        return np.array(list(marks.values())).reshape(-1, 3)


def read_references(record: Path, annotator: str = "atr", wave_annotator: str = "q1c") -> References:
    """Whatever labels lie beside the record. It may have none."""
    labels, wave_labels = (
        read_labels(record, name) if label_file(record, name) else () for name in (annotator, wave_annotator)
    )
    return References(labels, wave_labels, verdict_in(header_comments(record)))


def header_comments(record: Path) -> list[str]:
    if record.suffix.lower() != ".hea":
        return []
    lines = record.read_text(encoding="utf-8", errors="replace").splitlines()
    return [line[1:].strip() for line in lines if line.startswith("#")]
