"""The QT-RR models on Fantasia and drivedb, beside the published fits."""

from dataclasses import replace

from qtvlive.errors import InputError
from qtvlive.sources.base import SourceOptions
from qtvlive.study.figures import table
from qtvlive.study.loading import Loader
from qtvlive.study.model import Fit, Plan, fit_stretch, median_of, stretches
from qtvlive.study.records import Record
from qtvlive.study.respiration import read_respiration
from qtvlive.study.timeline import column
from replay.validation.bench import Bench, cohort, paragraphs

# Imam et al., Med Biol Eng Comput 52:851, 2014, table 1: median fits with respiration and with EDR.
PUBLISHED = {
    "Fantasia young": {"qt_end": (0.56, 0.56), "qt_peak": (0.58, 0.60)},
    "Fantasia old": {"qt_end": (0.54, 0.52), "qt_peak": (0.54, 0.53)},
    "drivedb at rest": {"qt_end": (0.61, 0.60), "qt_peak": (0.62, 0.63)},
    "drivedb driving": {"qt_end": (0.53, 0.54), "qt_peak": (0.58, 0.60)},
}
_INPUTS = ("none", "respiration", "edr")
_SURROGATE_WINDOWS = 2  # of each span, since the test takes most of the time


def fits(bench: Bench) -> str:
    selection = bench.select(cohort("models"))
    fitted = [pair for pairs in bench.each(_fit_record, selection.records) for pair in pairs]
    rows = []
    for group, outputs in PUBLISHED.items():
        for output, published in outputs.items():
            for name, median in zip(_INPUTS, (None, *published), strict=True):
                own = [fit for its_group, fit in fitted if (its_group, fit.output, fit.input) == (group, output, name)]
                if own:
                    medians = (median_of(own, measure) for measure in ("fit", "held_out_fit", "surrogate_fit"))
                    passed = sum(bool(fit.stable and fit.white and fit.independent) for fit in own)
                    windows = f"{sum(not fit.reason for fit in own)}/{len(own)}"
                    rows.append((group, output.replace("qt_", "T "), name, median, *medians, windows, passed))
    header = "Group", "QT to", "Third input", "Published", "Fit", "Held out", "Surrogates", "Windows fitted", "Passed"
    return paragraphs(table(header, rows), selection.caption())


def _fit_record(record: Record) -> list[tuple[str, Fit]]:
    timeline, respiration = Loader().timeline(record.source), read_respiration(record.source, SourceOptions())
    if respiration is None:
        raise InputError(f"{record.name} has no respiration signal; fetch it again")
    fitted = []
    for entry in record.entries:
        beats = timeline.beats_between(entry.start_s or 0, entry.end_s or timeline.end_s)
        for plan in (Plan("end"), Plan("peak", surrogates=0)):
            for place, stretch in enumerate(stretches(beats, respiration.at(column(beats, "time_s")), plan)):
                own_plan = plan if place < _SURROGATE_WINDOWS else replace(plan, surrogates=0)
                fitted += [(entry.group, fit) for fit, _ in fit_stretch(stretch, own_plan)]
    return fitted
