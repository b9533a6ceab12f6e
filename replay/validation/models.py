"""The QT-RR models on Fantasia and drivedb, beside the published fits."""

from collections.abc import Sequence
from functools import partial

from qtvlive.errors import InputError
from qtvlive.events import Beat
from qtvlive.research.figures import table
from qtvlive.research.model import Fit, Plan, fit_stretch, median_of, stretches
from qtvlive.research.records import ListedRecord
from qtvlive.research.respiration import read_respiration
from qtvlive.sources.base import SourceOptions
from qtvlive.store.frames import column, events_of
from replay.validation.bench import Bench, case_of_record, cohort, paragraphs, with_method

# Imam et al., Med Biol Eng Comput 52:851, 2014, table 1: median fits with respiration and with EDR.
PUBLISHED = {
    "Fantasia young": {"end": (0.56, 0.56), "peak": (0.58, 0.60)},
    "Fantasia old": {"end": (0.54, 0.52), "peak": (0.54, 0.53)},
    "drivedb at rest": {"end": (0.61, 0.60), "peak": (0.62, 0.63)},
    "drivedb driving": {"end": (0.53, 0.54), "peak": (0.58, 0.60)},
}
_INPUTS = ("none", "respiration", "edr")
_WAYS = ((Plan("end"), "shift"), (Plan("end", surrogates=0), "tangent"), (Plan("peak", surrogates=0), "shift"))


def fits(bench: Bench) -> str:
    selection, tables = bench.select(cohort("models")), []
    for plan, method in _WAYS:
        fitted = [pair for pairs in bench.each(partial(_fit_record, plan, method), selection.records) for pair in pairs]
        rows = [
            (group, name, median, *_cells(own))
            for group, published in PUBLISHED.items()
            for name, median in zip(_INPUTS, (None, *published[plan.output]), strict=True)
            if (own := [fit for its_group, fit in fitted if (its_group, fit.input) == (group, name)])
        ]
        header = "Group", "Third input", "Published", "Fit", "Held out", "Surrogates", "Windows fitted", "Passed"
        tables += [f"QT to the T {plan.output}, by `{method}`:", table(header, rows)]
    return paragraphs(*tables, selection.caption())


def _cells(fits: Sequence[Fit]) -> tuple[object, ...]:
    medians = (median_of(fits, measure) for measure in ("fit", "held_out_fit", "surrogate_fit"))
    passed = sum(bool(fit.stable and fit.white and fit.independent) for fit in fits)
    return *medians, f"{sum(not fit.reason for fit in fits)}/{len(fits)}", passed


def _fit_record(plan: Plan, method: str, record: ListedRecord) -> list[tuple[str, Fit]]:
    case = case_of_record(record, with_method(method))
    respiration = read_respiration(record.source, SourceOptions())
    if respiration is None:
        raise InputError(f"{record.name} has no respiration signal; fetch it again")
    fitted = []
    for entry in record.entries:
        beats = events_of(Beat, case.beats((entry.start_s or 0, entry.end_s or case.end_s)))
        for stretch in stretches(beats, respiration.at(column(beats, "time_s")), plan):
            fitted += [(entry.group, fit) for fit, _ in fit_stretch(stretch, plan)]
    return fitted
