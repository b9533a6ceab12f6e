"""How well each lead's T wave can be timed, and which lead therefore gives the QT."""

import math
from collections.abc import Sequence

from qtvlive.engine import codes
from qtvlive.engine.jit import kernel
from qtvlive.engine.repolarisation.methods import fit, t_window
from qtvlive.engine.repolarisation.state import AVERAGE_BEATS, LEAST_AVERAGED, LeadQt, Qt
from qtvlive.engine.timing import SAMPLE_MS
from qtvlive.engine.vectors import TINY, highest, lowest

MOST_ERROR_MS = 30.0  # a QT as unsure as that is of no clinical use
OUTLIER, OUTLIER_MS = 4.0, 4.0  # times the lead's usual error, and beyond that
LONE_SHIFT_MS, RECENT_SHIFTS = 16.0, 3  # more than the leads of one beat differ by
LOST_BEATS, UNFIT_BEATS = 2, 6  # in a row, after which a lead has failed
# Tuned: a switch breaks the series, so it must be rare. The cost has three factors, each better by so much.
CLEARLY_BETTER, BEATS_TO_SWITCH = 0.72**3, 48


@kernel
def fit_lead(qt: Qt, lead: LeadQt) -> None:
    before = lead.shift
    lead.shift, lead.misfit, lead.fit_error_ms = math.nan, lead.usual_misfit, math.inf
    if lead.whole and lead.averaged > 0:
        lead.shift, lead.misfit, lead.fit_error_ms = fit(qt, lead.beat, lead.average, False)
        step = 1 / min(lead.averaged, AVERAGE_BEATS)
        lead.usual_error_ms += step * (min(lead.fit_error_ms, 2 * MOST_ERROR_MS) - lead.usual_error_ms)
        if not math.isnan(lead.shift - before):
            lead.usual_step_ms += step * (min(SAMPLE_MS * abs(lead.shift - before), MOST_ERROR_MS) - lead.usual_step_ms)
        if not math.isnan(lead.shift):
            lead.recent_shift_ms += (SAMPLE_MS * lead.shift - lead.recent_shift_ms) / RECENT_SHIFTS
        t_wave = lead.average[t_window(qt, False)[0] : int(qt.fiducials.t_end)]
        lead.t_height = highest(t_wave) - lowest(t_wave)


@kernel
def fits(lead: LeadQt) -> bool:
    limit_ms = min(OUTLIER * lead.usual_error_ms + OUTLIER_MS, MOST_ERROR_MS) if lead.averaged > 1 else MOST_ERROR_MS
    return bool(lead.fit_error_ms <= limit_ms and not math.isnan(lead.shift))


@kernel
def compare_leads(leads: Sequence[LeadQt]) -> None:
    """A true change of QT shows in every lead. A T wave that shifts far in one alone has changed shape."""
    least = math.inf
    for lead in leads:
        if lead.averaged >= LEAST_AVERAGED and fits(lead) and lead.usual_step_ms < LONE_SHIFT_MS:
            least = min(least, abs(lead.recent_shift_ms))
    for lead in leads:
        if min(abs(lead.recent_shift_ms), SAMPLE_MS * abs(lead.shift)) > 2 * least + LONE_SHIFT_MS:
            lead.shift = math.nan
        if lead.whole and lead.averaged > 0:
            lead.unfit = 0 if fits(lead) else lead.unfit + 1


@kernel
def choose_lead(qt: Qt, leads: Sequence[LeadQt]) -> None:
    """The lead whose T wave can be timed best. It is held until it fails, or another is clearly better for long."""
    best, held = qt.lead, leads[qt.lead]
    for index in range(len(leads)):
        if _cost(leads[index]) < _cost(leads[best]):
            best = index
    better = _cost(leads[best]) < CLEARLY_BETTER * _cost(held)
    qt.outvoted = qt.outvoted + 1 if better else 0
    choosing = qt.averaged <= AVERAGE_BEATS or qt.outvoted >= BEATS_TO_SWITCH or (better and _cost(held) == math.inf)
    lead = qt.fixed_lead if qt.fixed_lead >= 0 else best if choosing else qt.lead
    if lead != qt.lead:
        qt.lead, qt.outvoted, qt.break_reason = lead, 0, qt.break_reason or codes.QT_RESTART


@kernel
def _cost(lead: LeadQt) -> float:
    """Noise by two measures, since true QT changes are the same in every lead; and a small T wave is the less sure."""
    if lead.averaged < LEAST_AVERAGED or lead.missed >= LOST_BEATS or lead.unfit >= UNFIT_BEATS:
        return math.inf
    return lead.usual_error_ms * lead.usual_step_ms / (lead.t_height + TINY)
