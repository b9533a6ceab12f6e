"""The sources `demo` and `demo:torsades`: a simulated patient's way to VF, or from a drug to torsades."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from qtvlive.errors import InputError, suggestion
from qtvlive.sources.base import Source, SourceOptions
from qtvlive.sources.demo.ecg import SimulatedEcg
from qtvlive.sources.demo.patient import Episode, Patient
from qtvlive.sources.demo.shapes import LEADS
from qtvlive.sources.leads import find_leads
from qtvlive.sources.stored import BLOCK_S, sample_span
from qtvlive.stream import Action, Block, Item, SourceInfo

DURATION_S = 1600
EPISODES = (
    Episode("lability", 660, value=9, ramp_s=90),
    Episode("rate", 900, value=84, ramp_s=480),
    Episode("pvc", 1380, value=14),
    Episode("vt", 1560, 1561.5, value=160),
    Episode("vt", 1570, 1585),
    Episode("vf", 1585),
)
# Fast through the quiet stretches, and real time when something happens.
SPEEDS = (
    (0.0, 1.0),
    (8.0, 40.0),  # the baseline is learnt, and QT starts to vary
    (1057.0, 1.0),  # the drift warning, which may come a window sooner or later
    (1084.0, 40.0),
    (1380.0, 1.0),  # the first PVCs
    (1390.0, 25.0),
    (1558.0, 1.0),  # a short run, VT, VF
)
_USUAL_LEADS = [0, 1]


class Story(NamedTuple):
    patient: Patient
    duration_s: float
    speeds: tuple[tuple[float, float], ...]
    summary: str
    dose_s: float | None = None


_DRUG = (
    Episode("af", 60, 180),
    Episode("qtc", 1000, value=590, ramp_s=420),
    Episode("alternans", 1400, value=90, ramp_s=60),
    Episode("pvc", 1620, 1720, value=8),
    Episode("bigeminy", 1720, 1741),
    Episode("torsades", 1740, 1752),
)
STORIES = {
    "demo": Story(
        Patient(episodes=EPISODES), DURATION_S, SPEEDS, "sinus rhythm, then growing QT lability, PVCs, VT and VF"
    ),
    "demo:torsades": Story(
        Patient(hr_bpm=56, qtc_ms=420, episodes=_DRUG),
        1780,
        ((0.0, 1.0), (8.0, 20.0), (100.0, 1.0), (110.0, 40.0), (960.0, 1.0), (968.0, 30.0), (1715.0, 1.0)),
        "a spell of AF, then a drug that lengthens QT, T-wave alternans, PVCs on the T wave, and torsades",
        dose_s=960.0,
    ),
}


class DemoSource(Source):
    def __init__(self, text: str, options: SourceOptions) -> None:
        if options.unit is not None:
            raise InputError("the demo patient is always in mV; leave out --unit")
        if text not in STORIES:
            raise InputError(f'there is no demo "{text}"; {suggestion(text, STORIES)}')
        names, story = list(LEADS), STORIES[text]
        self._leads = find_leads(options.leads, names, "the demo patient") or _USUAL_LEADS
        patient = replace(story.patient, fs=options.fs or Patient.fs, leads=max(self._leads) + 1)
        self._ecg = SimulatedEcg(patient, story.duration_s)
        self._dose = round(story.dose_s * patient.fs) if story.dose_s else -1
        start, end = sample_span(options, patient.fs, self._ecg.length, "the demo")
        self.info = SourceInfo(
            name=text,
            kind="simulated",
            fs=patient.fs,
            lead_names=tuple(names[lead] for lead in self._leads),
            start_sample=start,
            end_sample=end,
            notes=(f"a simulated patient: {story.summary}",),
            speeds=story.speeds,
        )

    def items(self) -> Iterator[Item]:
        first, end = self.info.start_sample, self.info.end_sample or 0
        cuts = {*range(first, end, round(BLOCK_S * self.info.fs)), min(max(self._dose, first), end), end}
        for start, stop in pairwise(sorted(cuts)):
            if start == self._dose:
                yield Action("mark_dose", {"text": "a drug that lengthens QT"})
            yield Block(self._ecg.block(start, stop).take(self._leads, axis=1))
