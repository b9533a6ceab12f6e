"""ST has no reference here. It is checked on added shifts, against physicians' findings, and for false alarms."""

from dataclasses import replace

import numpy as np
from scipy.stats import mannwhitneyu

from qtvlive.research.figures import Share, number, table
from qtvlive.research.records import ListedRecord
from qtvlive.store.case import Case
from qtvlive.store.frames import by_lead, column
from replay.delineation.strips import CART, stated
from replay.validation.bench import ALL_ALARMS, HEALTHY, SINUS, Bench, named, paragraphs, references_of
from replay.validation.signals import Array, Ecg

SHIFTS_UV, CLOSE_UV, SETTLING_S, MOTION_MV = (-300, -150, 150, 300), 30, 120, 0.1
STRIP_BEATS = 60
_FINDINGS = {"STDD": ("ST depression", np.min), "STTU": ("ST elevation", np.max)}


def st(bench: Bench) -> str:
    return paragraphs(_added_shifts(bench), _against_findings(bench), _false_alarms(bench))


def with_st_shifted(ecg: Ecg, beats_s: Array, shift_uv: float) -> Ecg:
    """In the first lead, from the end of the QRS, and dying away over the T wave."""
    beat = (beats_s.searchsorted(ecg.times_s) - 1).clip(0, len(beats_s) - 2)
    after_s, rr_s = ecg.times_s - beats_s[beat], np.diff(beats_s)[beat]
    fall = ((np.minimum(0.42, 0.62 * rr_s) - after_s) / np.minimum(0.22, 0.3 * rr_s)).clip(0, 1)
    samples = ecg.samples.copy()
    samples[:, 0] += shift_uv / 1000 * ((after_s - 0.02) / 0.03).clip(0, 1) * fall
    return replace(ecg, samples=samples)


def _added_shifts(bench: Bench) -> str:
    selection = bench.development(*SINUS)
    *by_shift, motion = np.array(bench.each(_moved_by, selection.records)).transpose(1, 2, 0)
    rows = [
        (
            f"{shift_uv:+} µV",
            Share(int(((abs(first - shift_uv) <= CLOSE_UV) & (abs(second) <= CLOSE_UV)).sum()), len(first)),
            Share(int(np.isfinite(delay_s).sum()), len(first)),
            number(float(np.nanmedian(delay_s)), 0),
        )
        for shift_uv, (first, second, delay_s) in zip(SHIFTS_UV, by_shift, strict=True)
    ]
    headings = "Added to the first lead", "Read to within 30 µV, in that lead alone", "`st_change`", "Median delay, s"
    noise = f"Electrode motion of {MOTION_MV} mV moves a reading by a median of {number(np.nanmedian(motion[0]))} µV"
    alarms = f"and raises `st_change` in {np.isfinite(motion[2]).sum()} records that otherwise have none."
    return paragraphs(table(headings, rows), f"{noise}, {alarms}", selection.caption())


def _moved_by(record: ListedRecord) -> list[tuple[float, float, float]]:
    """The record is played twice. For each change to its second pass: how each lead moves, and the alarm's delay."""
    ecg, beats_s = Ecg.read(record.source), references_of(record).beats()[0]
    start_s, plain = len(ecg.samples) / ecg.fs, ecg.followed_by(ecg).analyzed(ALL_ALARMS)
    times_s = column(plain.windows((start_s + SETTLING_S, np.inf)), "time_s")

    def levels_uv(case: Case) -> Array:
        return np.array(list(by_lead(case.leads(), "st_uv", times_s).values()))

    def delay_of(case: Case) -> float:
        delays_s = (max(on_s - start_s, 0) for on_s, off_s in case.alarm_spans("st_change") if off_s > times_s[0])
        return min(delays_s, default=np.nan)

    def outcome(second: Ecg, is_noise: bool = False) -> tuple[float, float, float]:
        case = ecg.followed_by(second).analyzed(ALL_ALARMS)
        moves = levels_uv(case) - levels_uv(plain)
        first, other = (np.ma.median(np.ma.masked_invalid(own), 0) for own in (abs(moves) if is_noise else moves))
        delay_s = np.nan if is_noise and np.isfinite(delay_of(plain)) else delay_of(case)
        return float(np.ma.filled(first, np.nan)), float(np.ma.filled(other, np.nan)), delay_s

    shifted = [outcome(with_st_shifted(ecg, beats_s, shift_uv)) for shift_uv in SHIFTS_UV]
    return [*shifted, outcome(ecg.with_noise("motion", MOTION_MV), is_noise=True)]


def _against_findings(bench: Bench) -> str:
    selection, rows = bench.development(f"{CART}/*"), []
    findings = [stated(record)["Findings"].split() for record in selection.records]
    measured = [pair for pair in zip(findings, bench.each(_levels_uv, selection.records), strict=True) if len(pair[1])]
    for code, (title, extreme) in _FINDINGS.items():
        found, none = ([extreme(own) for said, own in measured if word in said] for word in (code, "NONE"))
        area = mannwhitneyu(found, none).statistic / (len(found) * len(none))
        medians = (f"{np.median(own):+.0f} ({len(own)})" for own in (found, none))
        rows.append((title, *medians, number(1 - area if extreme is np.min else area, 2)))
    headings = (
        "The physicians' finding",
        "Most deviant lead, µV (patients)",
        "With no finding",
        "Area under the ROC curve",
    )
    return paragraphs(table(headings, rows), f"{len(measured)} patients have an ST level.", selection.caption())


def _levels_uv(record: ListedRecord) -> Array:
    """Ten seconds have too few beats, so they are repeated from R peak to R peak."""
    ecg = Ecg.read(record.source)
    peaks = np.rint(ecg.fs * column(ecg.analyzed().outline, "time_s")).astype(int)
    if len(peaks) < 3:
        return np.empty(0)
    cycle = ecg.samples[peaks[0] : peaks[-1]]
    cycle = cycle - np.linspace(ecg.samples[peaks[0]], ecg.samples[peaks[-1]], len(cycle))
    leads = replace(ecg, samples=np.tile(cycle, (STRIP_BEATS // (len(peaks) - 1) + 1, 1))).analyzed().leads()
    return column(leads[leads["time_s"] == leads["time_s"].max()].dropna(subset="st_uv"), "st_uv")


def _false_alarms(bench: Bench) -> str:
    selection = bench.development(*HEALTHY, "nsrdb/*", "fantasia/*")
    cases = {name: run.case for name, run in bench.runs(selection.records).items()}
    hours = sum(case.windows()["st_change_uv"].count() * case.config.window.step_s for case in cases.values()) / 3600
    raised = [name for name, case in cases.items() for _ in case.alarm_spans("st_change")]
    rate = (
        f"{number(24 * len(raised) / hours)} in 24 hours ({len(raised)} in the {number(hours)} hours with a baseline)"
    )
    return paragraphs(
        f"In healthy people, `st_change` alarms come to {rate}.", named("In", raised), selection.caption()
    )
