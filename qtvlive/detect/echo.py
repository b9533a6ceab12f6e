"""A safeguard for a QRS that the classifier does not recognise: the largest wave, repeating itself, is a beat."""

from qtvlive.detect.history import knows_beats
from qtvlive.detect.quality import best_lead, envelope_peak
from qtvlive.detect.state import QRS_SAMPLES, Core, Leads
from qtvlive.detect.stillness import is_quiet
from qtvlive.detect.timing import TICK_SAMPLES, samples, ticks
from qtvlive.detect.vectors import cosine, highest, span
from qtvlive.jit import kernel

BEFORE_TICKS, AFTER_TICKS = ticks(1800), ticks(300)
LARGE, LEAST_CLARITY, ALIKE = 0.75, 2.0, 0.95
SEARCH_SAMPLES, SHORTEST, LONGEST = samples(32), samples(250), samples(3000)
ECHOES = 2


@kernel
def is_echo(core: Core, leads: Leads, tick: int) -> bool:
    """Call it for each rejected hump. A beat that the classifier accepts sets `echoes` back to 0."""
    lead, detector, centre = leads[best_lead(leads)], core.detector, tick * TICK_SAMPLES
    around = highest(span(lead.slow, tick - BEFORE_TICKS, BEFORE_TICKS + AFTER_TICKS))
    if envelope_peak(lead.slow, tick) < LARGE * max(around, lead.slow_level) or centre - detector.echo_at < SHORTEST:
        return False
    likeness, earlier = 0.0, span(lead.slope, detector.echo_at - QRS_SAMPLES // 2, QRS_SAMPLES)
    for start in range(centre - SEARCH_SAMPLES, centre + SEARCH_SAMPLES + 1):
        likeness = max(likeness, cosine(earlier, span(lead.slope, start - QRS_SAMPLES // 2, QRS_SAMPLES)))
    repeats = likeness > ALIKE and centre - detector.echo_at < LONGEST and lead.clarity > LEAST_CLARITY
    detector.echoes, detector.echo_at = detector.echoes + 1 if repeats else 0, centre
    return bool(detector.echoes >= ECHOES and not (knows_beats(core) and is_quiet(lead, core.clock.hop, True)))
