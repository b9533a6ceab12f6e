"""Measures the spans of a cohort, and compares its groups."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import NamedTuple

from qtvlive.analysis.episodes import rhythm_times
from qtvlive.analysis.holter import Holter
from qtvlive.analysis.span_figures import FIGURES, Figures, span_figures, span_qt
from qtvlive.engine.indices.meter import CURRENT, T_WAVES
from qtvlive.errors import InputError, suggestion
from qtvlive.events import MOST_AF_BURDEN, MOST_UNSURE_SHARE, WINDOW_TEXTS, Beat
from qtvlive.research.adjusting import Adjusted, Covariate, Observation, adjusted_differences, listed_values
from qtvlive.research.cohort import SPAN_S, CohortRow
from qtvlive.research.records_table import WINDOW_INDICES, covariate_cells
from qtvlive.research.references import References
from qtvlive.research.sheet import plain_name
from qtvlive.research.spectrum import BANDS_HZ, qt_spectrum
from qtvlive.research.statistics import Contrast, Group, Summary, contrasts, kruskal_wallis_p, patient_means, summarize
from qtvlive.series import window_of
from qtvlive.store.case import Case
from qtvlive.store.frames import events_of

NN_PLUS_PN = "qtrr_nn+qtrr_pn"
DEFAULT_INDICES = ("qtrr_pp", "qtrr_nn", "qtrr_pn", "qtrr_np", NN_PLUS_PN, "qt_floor_ms")
OF_THE_SPAN = tuple(name for name in FIGURES if name not in ("qtc_ms", "af_burden"))  # which are quicker had alone
INDICES = tuple(dict.fromkeys((*WINDOW_INDICES, *BANDS_HZ, *OF_THE_SPAN)))
_NOT_IN_BEATS = (*T_WAVES, "qtc_since_dose_ms", "st_change_uv")
# These need no caveat in AF or paced rhythm. A span's own figures either leave such time out, or count it on purpose.
_ANY_RHYTHM = (*CURRENT, "pairs", "coverage", "unsure_share", "mean_rr_ms", "mean_qt_ms", *OF_THE_SPAN)


class Sample(NamedTuple):
    """The indices of one row of a cohort list. `reason` says why any are absent."""

    entry: CohortRow
    start_s: float | None
    end_s: float | None
    indices: Mapping[str, float | None]
    reason: str | None
    spectrum_reason: str | None = None
    doubt: str | None = None  # how much of the span is in AF or paced, or has an unsure QT
    figures: Figures | None = None

    def value(self, index: str) -> float | None:
        """Of one index, or of a sum such as `qtrr_nn+qtrr_pn`."""
        terms = [self.indices.get(name) for name in index.split("+")]
        return None if None in terms else float(sum(filter(None, terms)))

    def as_row(self, indices: Sequence[str]) -> dict[str, object]:
        entry = self.entry
        where = {"record": entry.record, "patient": entry.patient, "group": entry.group}
        values = {index: self.value(index) for index in indices}
        reasons = dict.fromkeys(self.why_absent(index) for index, value in values.items() if value is None)
        notes = {"reason": "; ".join(reasons) or None, "caveat": next(filter(None, map(self.caveat, indices)), None)}
        return {**where, "start_s": self.start_s, "end_s": self.end_s, **values, **notes}

    def caveat(self, index: str) -> str | None:
        """For a variability index that has a value, but from a rhythm in which it means nothing."""
        varies = any(name not in _ANY_RHYTHM for name in index.split("+"))
        return self.doubt if varies and self.value(index) is not None else None

    def why_absent(self, index: str) -> str:
        if lacking := [
            name for name in index.split("+") if name in _NOT_IN_BEATS and self.indices.get(name, 0) is None
        ]:
            return f"no window in the span has {lacking[0]}"
        if self.figures and (
            lacking := [name for name in index.split("+") if name in self.figures.reasons and name in OF_THE_SPAN]
        ):
            return self.figures.reasons[lacking[0]]
        own = self.spectrum_reason if is_spectral(index) else None
        return own or self.reason or "the input does not allow this index"


@dataclass(frozen=True)
class Comparison:
    index: str
    groups: Mapping[str, Group]
    adjusted: Sequence[Adjusted] = ()

    def summaries(self) -> dict[str, Summary]:
        return {name: summarize(patient_means(group)) for name, group in self.groups.items()}

    def contrasts(self) -> list[Contrast]:
        return contrasts(self.groups)

    def as_objects(self) -> Iterator[dict[str, object]]:
        for name, summary in self.summaries().items():
            yield {"result": "group", "index": self.index, "group": name, **summary._asdict()}
        if (p := kruskal_wallis_p(self.groups)) is not None:
            yield {"result": "kruskal-wallis", "index": self.index, "p": p}
        for contrast in self.contrasts():
            yield {"result": "contrast", "index": self.index, **contrast._asdict()}
        for adjusted in self.adjusted:
            yield {"result": "adjusted", "index": self.index, **adjusted._asdict()}


def check_index(index: str) -> None:
    for name in index.split("+"):
        if name in WINDOW_TEXTS:
            raise InputError(f'"{name}" is text, which cannot be compared; name a numeric column, such as af_burden')
        if name.startswith("median_") and (own := name.removeprefix("median_")) in INDICES:
            raise InputError(f'"{name}" is a column of records.csv, but each span is measured as a whole; name "{own}"')
        if name not in INDICES:
            raise InputError(f'there is no index "{name}"; {suggestion(name, INDICES)}')


def is_spectral(index: str) -> bool:
    return any(name in BANDS_HZ for name in index.split("+"))


def measure(
    case: Case,
    references: References,
    entry: CohortRow,
    length_s: float = SPAN_S,
    outliers: str | None = None,
    holter: Holter | None = None,
) -> Sample:
    """One window over the entry's span, with `outliers` its QT spectrum, and with `holter` its other figures."""
    try:
        span = entry.span((case.start_s, case.end_s), length_s, references.first_onset_s(case.end_s))
    except InputError as error:
        return Sample(entry, None, None, {}, str(error))
    beats, own = events_of(Beat, case.beats(span)), holter or Holter(case)
    indices = window_of(beats, case.config)._asdict()
    reason = indices.pop("reason")
    indices |= span_qt(case, span)
    if indices["qtc_ms"] and reason:  # a window has none when its last half minute has no QT
        reason = reason.partition("no QTc: ")[0].rstrip("; ") or None
    if figures := span_figures(holter, span) if holter else None:
        indices |= {name: figures.values[name] for name in OF_THE_SPAN}
    for name, values in case.trends(span, ["time_s", *_NOT_IN_BEATS]).iloc[:, 1:].items():
        indices[str(name)] = float(values.median()) if values.notna().any() else None
    # The episodes keep what was known from before the span, where a fresh count would miss its first half minute of AF.
    rhythms = {kind: each.percent for kind, each in rhythm_times(own.episodes.during(span)).items()}
    shares = {"atrial fibrillation": rhythms.get("af", 0.0), "paced rhythm": rhythms.get("paced", 0.0)}
    indices["af_burden"] = shares["atrial fibrillation"] if rhythms else indices["af_burden"]
    found = [f"{share:.0f}% {name}" for name, share in shares.items() if share and share > MOST_AF_BURDEN]
    doubts = [f"the span is {' and '.join(found)}, in which the variability indices mean nothing"] if found else []
    if (indices["unsure_share"] or 0.0) > MOST_UNSURE_SHARE:
        doubts.append(f"the QT of {indices['unsure_share']:.0f}% of its beats is unsure, and so are its indices")
    doubt = "; ".join(doubts) or None
    if outliers is None:
        return Sample(entry, *span, indices, reason, None, doubt, figures)
    spectrum = qt_spectrum(beats, outliers)
    return Sample(entry, *span, indices | spectrum.band_powers(), reason, spectrum.reason, doubt, figures)


def measure_all(
    case: Case,
    references: References,
    entries: Sequence[CohortRow],
    length_s: float,
    outliers: str,
    indices: Sequence[str],
) -> list[Sample]:
    """What takes long is measured only if one of the `indices` needs it."""
    names = {name for index in indices for name in index.split("+")}
    policy = outliers if names & set(BANDS_HZ) else None
    holter = Holter(case) if names & set(OF_THE_SPAN) else None
    return [measure(case, references, entry, length_s, policy, holter) for entry in entries]


def covariate_names(asked: Sequence[str], entries: Sequence[CohortRow]) -> list[str]:
    """Each is an index, or else a column of the list, where `listed_` may set apart one that is named like an index."""
    listed = {name for entry in entries for name in covariate_cells(entry, INDICES)}
    names = [name if "+" in name else plain_name(name) for text in asked for name in text.split(",")]
    for name in names:
        if name in listed:
            _listed_covariate(name, entries)  # a faulty column is refused before the long work
        elif not set(name.split("+")) <= set(INDICES):
            known = f"a column of the list ({', '.join(sorted(listed)) or 'it has no covariates'})"
            near = get_close_matches(name, [*listed, *INDICES], n=1)
            way_out = f'did you mean "{near[0]}"?' if near else f"name {known}, or an index such as hr_bpm"
            raise InputError(f'there is no covariate "{name}"; {way_out}')
    return list(dict.fromkeys(names))


def is_measured(covariate: str) -> bool:
    return set(covariate.split("+")) <= set(INDICES)


def covariate_values(samples: Sequence[Sample], names: Sequence[str]) -> dict[str, list[Covariate]]:
    """For each name, a value for each sample."""
    entries = [sample.entry for sample in samples]
    return {
        name: [sample.value(name) for sample in samples] if is_measured(name) else _listed_covariate(name, entries)
        for name in names
    }


def _listed_covariate(name: str, entries: Sequence[CohortRow]) -> list[Covariate]:
    return listed_values(name, [covariate_cells(entry, INDICES).get(name, "") for entry in entries])


def compare(
    samples: Sequence[Sample], index: str, covariates: Mapping[str, Sequence[Covariate]] | None = None
) -> Comparison:
    """A sample that lacks a covariate is left out of the adjusted differences alone."""
    groups: dict[str, dict[str, list[float]]] = {sample.entry.group: {} for sample in samples}
    complete = []
    for number, sample in enumerate(samples):
        if (value := sample.value(index)) is not None:
            groups[sample.entry.group].setdefault(sample.entry.patient, []).append(value)
            known = [own for values in (covariates or {}).values() if (own := values[number]) is not None]
            if len(known) == len(covariates or {}):
                complete.append(Observation(sample.entry.patient, sample.entry.group, value, known))
    if not covariates:
        return Comparison(index, groups)
    adjusted = adjusted_differences([name for name, group in groups.items() if group], complete)
    if index in covariates:
        adjusted = [Adjusted(*each[:3], reason="it is itself a covariate") for each in adjusted]
    return Comparison(index, groups, adjusted)
