"""Does a warning come before VT or VF more often than random alerts would?"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qtvlive.research.figures import Share, p_value
from qtvlive.research.scoring.episodes import sustained
from qtvlive.spans import Span, overlap_s, total_s
from qtvlive.store.case import Case

WARNINGS = ("pre_vt_pattern", "pre_vt_drift", "ectopy_surge")
DRAWS = 2000


class Watch(NamedTuple):
    """One record as one warning saw it. Sustained episodes and time with no signal are cut out of its clock."""

    length_s: float
    alerts: list[Span]
    run_ups: list[Span]  # the horizon before each episode that counts
    leads_s: list[float]  # for the episodes that were warned of


@dataclass(frozen=True)
class Chance:
    """The episodes that random alerts warn of on average, and how often they do as well as the real ones."""

    warned: float
    p: float

    def __str__(self) -> str:
        return f"{self.warned:.1f} (p {p_value(self.p)})"


class WarningFigures(NamedTuple):
    warned: Share
    median_lead_s: float | None
    alerts: int
    hours: float
    alerts_per_24h: float | None
    percent_of_time: float | None
    chance: Chance | None  # the same alerts, put anywhere in the cohort
    chance_in_same_record: Chance | None


def watch(case: Case, kind: str, ventricular: Sequence[Span], horizon_s: float) -> Watch:
    """An episode counts if no other lies in the horizon before it, since that one could have set off the alert."""
    episodes = sustained(ventricular)
    between = case.monitored(less=episodes)

    def clock(span: Span) -> Span:
        start, end = (sum(overlap_s(part, (case.start_s, time)) for part in between) for time in span)
        return start, end

    run_ups = [(start - horizon_s, start) for start, _ in episodes if case.start_s < start <= case.end_s]
    run_ups = [run_up for run_up in run_ups if not any(overlap_s(run_up, episode) for episode in episodes)]
    alerts = case.alarm_spans(kind)
    raised = [[alert[0] for alert in alerts if overlap_s(alert, run_up)] for run_up in run_ups]
    return Watch(
        total_s(between),
        [span for span in map(clock, alerts) if span[1] > span[0]],
        [clock(run_up) for run_up in run_ups],
        [onset - min(times) for (_, onset), times in zip(run_ups, raised, strict=True) if times],
    )


def warning_figures(watches: Sequence[Watch]) -> WarningFigures:
    leads = [lead for watch in watches for lead in watch.leads_s]
    alerts = [alert for watch in watches for alert in watch.alerts]
    episodes, seconds = sum(len(watch.run_ups) for watch in watches), sum(watch.length_s for watch in watches)
    rng = np.random.default_rng(0)
    anywhere = _warned_at_random(_end_to_end(watches), rng)
    in_same_record = sum((_warned_at_random(watch, rng) for watch in watches), np.zeros(DRAWS))
    return WarningFigures(
        Share(len(leads), episodes),
        float(np.median(leads)) if leads else None,
        len(alerts),
        seconds / 3600,
        86400 * len(alerts) / seconds if seconds else None,
        100 * total_s(alerts) / seconds if seconds else None,
        *(_chance(draws, len(leads)) if episodes else None for draws in (anywhere, in_same_record)),
    )


def _chance(draws: NDArray[np.float64], warned: int) -> Chance:
    return Chance(float(draws.mean()), float(1 + np.sum(draws >= warned)) / (1 + len(draws)))


def _end_to_end(watches: Sequence[Watch]) -> Watch:
    offset, alerts, run_ups = 0.0, [], []
    for watch in watches:
        alerts += [(start + offset, end + offset) for start, end in watch.alerts]
        run_ups += [(start + offset, end + offset) for start, end in watch.run_ups]
        offset += watch.length_s
    return Watch(offset, alerts, run_ups, [])


def _warned_at_random(watch: Watch, rng: np.random.Generator) -> NDArray[np.float64]:
    """Episodes warned of in each draw. The alerts keep their number and lengths, and do not overlap one another.

    Time is a ring, so that an episode at the end of a record is as easy to hit as any other.
    """
    warned = np.zeros(DRAWS)
    if not watch.alerts or not watch.run_ups:
        return warned
    lengths = rng.permuted(np.tile([end - start for start, end in watch.alerts], (DRAWS, 1)), axis=1)
    quiet = rng.dirichlet(np.ones(len(watch.alerts)), DRAWS) * (watch.length_s - total_s(watch.alerts))
    ends = np.cumsum(quiet + lengths, axis=1)
    starts, horizons = np.array([(start, end - start) for start, end in watch.run_ups]).T
    for draw, turn in enumerate(rng.uniform(0, watch.length_s, DRAWS)):
        turned = (starts + turn) % watch.length_s
        following = ends[draw, :-1].searchsorted(turned)  # the first alert that ends after each run-up starts
        warned[draw] = np.count_nonzero(ends[draw, following] - lengths[draw, following] <= turned + horizons)
    return warned
