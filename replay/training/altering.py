"""Altered copies of a case, with the labels kept true: other leads, noise, gaps, pacing and compressions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter
from scipy.signal.windows import tukey

from qtvlive.spans import inside
from replay.training.arrests import at_rate, through_monitor
from replay.training.artefacts import ALONE, ON_BEATS, artefact
from replay.training.cases import NOISE_HZ, Case
from replay.training.rhythms import (
    add_spikes,
    followed_by_another,
    with_borrowed_run,
    with_bundle_branch_block,
    with_compressions,
    with_new_rhythm,
    with_pacs,
    with_pvcs,
)
from replay.validation.signals import Array

LENGTH_S = 180.0


def altered(case: Case, donors: Sequence[Case], random: Generator, *, one_lead: bool = False) -> Case:
    """Three minutes of it, which often hold something rare. `donors` lend artefact and beats of other shapes."""
    rare = [start for start, _ in case.ventricular + case.hidden] + [case.alarm_s] * (case.verdict is not None)
    start_s = random.uniform(0, max(case.length_s - LENGTH_S, 0))
    if rare and (case.verdict or random.random() < 0.6):
        start_s = np.clip(random.choice(rare) - random.uniform(20 if case.verdict else -10, 170), 0, case.length_s - 60)
    spread = 0.3 if case.fibrillation else 0.13 if case.beats_s is None else 0.25
    most = 0.35 if case.ventricular and case.verdict is None else spread  # the fastest VT is the rarest
    case = case.retimed(start_s, LENGTH_S, np.exp(random.uniform(-spread, most)))
    if random.random() < 0.5:
        _filter(case, random)
    if case.fibrillation and random.random() < 0.5:
        _stir_fibrillation(case, random)
    if random.random() < 0.4:
        _sharpen(case, random)
    if case.verdict is None and case.length_s > 40 and not (case.hidden or case.noisy) and random.random() < 0.15:
        case = with_moved_electrodes(case, random)
    case = replace(case, samples=_other_leads(case.samples, random, case.verdict is None))
    case = case.one_lead(random) if one_lead else case
    height, hearts = case.qrs_height(), [donor for donor in donors if "N" in donor.symbols]
    if case.beats_s is not None and not (case.fibrillation or case.hidden or case.noisy):
        if (
            random.random() < 0.4
            and not inside(np.arange(case.length_s), case.ventricular + case.doubtful, 1, 1)[2:].any()
        ):
            case = with_pacs(case, random)
        assert case.beats_s is not None
        paced_s = case.beats_s[np.isin(case.symbols, list("NL/"))]
        for _ in range(random.integers(5)):
            case = with_new_rhythm(case, hearts[random.integers(len(hearts))], random)
        if random.random() < 0.5:
            case = with_pvcs(case, hearts[random.integers(len(hearts))], random)
        if random.random() < 0.3:
            case = with_bundle_branch_block(case, hearts[random.integers(len(hearts))], random)
        lenders = [donor for donor in donors if donor.ventricular]
        for _ in range(random.integers(3) * bool(lenders)):
            case = with_borrowed_run(case, lenders[random.integers(len(lenders))], random)
        if random.random() < 0.2:
            _add_pacing(case, paced_s[~inside(paced_s, case.ventricular, 1, 1)], random)
    long = case.verdict is None and case.length_s > 40
    if long and not (case.hidden or case.noisy) and random.random() < 0.25:
        case = followed_by_another(case, hearts[random.integers(len(hearts))], random)
    if long and not case.hidden and random.random() < 0.2:
        case = with_compressions(case, random)
    if random.random() < 0.2:
        case = replace(case, samples=through_monitor(case.samples, case.fs, random))
    if random.random() < 0.15:
        samples = at_rate(case.samples, case.fs, 125)
        case = replace(case, samples=samples, fs=len(samples) / case.length_s)
    if random.random() < (
        0.25 if (case.verdict is None and case.beats_s is None and case.ventricular) or case.fibrillation else 0.08
    ):  # a pacemaker that senses nothing
        add_spikes(case, np.arange(random.random(), case.length_s, random.uniform(0.6, 1.2)), random)
    if random.random() < (0.6 if case.beats_s is not None else 0.35):
        case = _with_noise(case, donors, random, height * (1.0 if case.beats_s is not None else 0.5))
    if random.random() < 0.3:
        case.samples[:] += height * _wander(case.samples.shape, case.fs, random) * 10 ** random.uniform(-0.7, 0.4)
    if case.verdict is None and random.random() < 0.3:
        _disturb_lead(case, random)
    if long and random.random() < 0.3:
        case = _with_blackouts(case, donors, random, height)
    if not one_lead and random.random() < (0.4 if case.ventricular else 0.2):
        case = _with_bad_lead(case, donors, random, height[0])
    if random.random() < 0.2:
        _lose_samples(case, random)
    return case


def with_moved_electrodes(case: Case, random: Generator) -> Case:
    """The leads are off for a while, in which a VT may begin, and come back as other views of the same heart."""
    onsets_s = [start_s for start_s, _ in case.ventricular if 25 < start_s < case.length_s - 15]
    middle_s = random.choice(onsets_s) if onsets_s else random.uniform(25, case.length_s - 15)
    off_s, back_s = middle_s - random.uniform(1, 10), middle_s + random.uniform(0.5, 6)
    back, leads = round(back_s * case.fs), case.samples.shape[1]
    gains = random.choice([-1, 1], leads) * np.exp(random.normal(0, 0.5, leads))
    case.samples[back:] = gains * case.samples[back:, random.permutation(leads)]
    case.samples[round(off_s * case.fs) : back] = np.nan
    return replace(case, hidden=[(off_s, back_s)])


def pure_noise(random: Generator) -> Case:
    shape = (120 * NOISE_HZ, int(random.integers(1, 3)))
    samples = artefact(ALONE, shape, NOISE_HZ, [], random)
    if random.random() < 0.15:
        samples = 10 ** random.uniform(-2.5, -1) * samples + _wander(shape, NOISE_HZ, random)
    elif random.random() < 0.1:
        samples = 0.01 * samples + np.sin(2 * np.pi * random.choice([50, 60]) * np.arange(shape[0]) / NOISE_HZ)[:, None]
    return Case("noise", samples * 10 ** random.uniform(-2, 0), NOISE_HZ, np.array([]))


def _wander(shape: tuple[int, ...], fs: float, random: Generator) -> Array:
    """Of breathing or a ventilator."""
    turns = random.uniform(0.15, 0.7) * np.arange(shape[0])[:, None] / fs + random.random(shape[1])
    return np.asarray(np.sin(2 * np.pi * turns))


def _other_leads(samples: Array, random: Generator, may_drop: bool) -> Array:
    """One lead alone, or other views of the heart made by mixing two."""
    samples = samples[:, random.permutation(samples.shape[1])[:2]] if samples.shape[1] > 2 else samples
    if samples.shape[1] == 2 and random.random() < 0.3:
        samples = samples @ (np.eye(2) + random.normal(0, 0.5, (2, 2)))
    return samples[:, [random.integers(samples.shape[1])]] if may_drop and random.random() < 0.35 else samples


def _centred(samples: Array) -> Array:
    return np.asarray(np.nan_to_num(samples - np.median(np.nan_to_num(samples), axis=0)))


def _filter(case: Case, random: Generator) -> None:
    """As another amplifier would, which makes the waves sharper or blunter."""
    known = _centred(case.samples)
    kept = np.exp(-2 * np.pi * 10 ** random.uniform(-0.3, 1.3) / case.fs)
    low = lfilter([1 - kept], [1, -kept], known, axis=0)
    case.samples[:] += random.uniform(0, 0.85) * (-low if random.random() < 0.6 else low - known)


def _stir_fibrillation(case: Case, random: Generator) -> None:
    """Played backward, or added to a later part of itself, VF is still VF."""
    for start_s, end_s in case.fibrillation:
        part = case.samples[max(round(start_s * case.fs), 0) : max(round(end_s * case.fs), 0)]
        if len(part) > 8 * case.fs:
            other = np.roll(_centred(part), random.integers(len(part)), axis=0)[::-1]
            share = random.uniform(0.3, 1) * tukey(len(part), case.fs / len(part))[:, None]
            part += share * (other - random.random() * _centred(part))


def _sharpen(case: Case, random: Generator) -> None:
    """Sustained VT and VF are mostly smooth in the recordings. In other hearts they have spikes and saw teeth."""
    for start_s, end_s in case.ventricular:
        part = case.samples[max(round(start_s * case.fs), 0) : max(round(end_s * case.fs), 0)]
        if len(part) > 5 * case.fs:
            wave = _centred(part) - uniform_filter1d(_centred(part), round(0.5 * case.fs), axis=0)
            size = wave.std(axis=0) + 1e-6
            bent = np.tanh(wave / (3 * size)) * 3
            most = 1.2 if case.fibrillation else 0.5  # more would make a slow VT look narrow
            bent = bent * abs(bent) ** random.uniform(0, most) + random.uniform(-0.6, 0.6) * (bent**2 - 1)
            rise = np.gradient(uniform_filter1d(bent, max(round(0.016 * case.fs), 1), axis=0), axis=0)
            turn = random.uniform(-1.2, 1.2)
            bent = np.cos(turn) * bent / (bent.std(axis=0) + 1e-6) + np.sin(turn) * rise / (rise.std(axis=0) + 1e-6)
            part += tukey(len(part), 0.5 * case.fs / len(part))[:, None] * (size * bent - wave)


def _with_noise(case: Case, donors: Sequence[Case], random: Generator, height: Array) -> Case:
    (count, leads), noisy = case.samples.shape, []
    for start in random.integers(count - case.fs, size=random.integers(1, 4)):
        part = case.samples[start : start + round(10 ** random.uniform(0.5, 2) * case.fs)]
        share = random.uniform(0.05, 0.28)
        level = share * height * np.exp(random.normal(0, 0.25, leads))
        if leads > 1 and random.random() < 0.25:  # one lead drowns, and the other is fair
            level *= random.permutation([3.0] + [0.2] * (leads - 1))
        part += level * artefact(ON_BEATS, part.shape, case.fs, donors, random) * tukey(len(part), 0.05)[:, None]
        noisy += [(start / case.fs, (start + len(part)) / case.fs)] * (share > 0.15)
    return replace(case, noisy=case.noisy + noisy)


def _with_bad_lead(case: Case, donors: Sequence[Case], random: Generator, height: float) -> Case:
    """A second lead that shows only artefact, from the start or from some time on."""
    good = random.integers(case.samples.shape[1]) if case.verdict is None else slice(None)
    bad = (
        height * 10 ** random.uniform(-1.3, 0) * artefact(ALONE, (len(case.samples), 1), case.fs, donors, random)[:, 0]
    )
    if case.samples.shape[1] == 2 and case.verdict is None and random.random() < 0.5:
        start = random.integers(len(bad))
        bad[:start] = case.samples[:start, 1 - good] - np.nan_to_num(case.samples[start, 1 - good]) + bad[start]
    return replace(case, samples=np.column_stack([case.samples[:, good], bad]))


def _lose_samples(case: Case, random: Generator) -> None:
    """One here and there, or a fraction of a second at a time."""
    time_s = np.arange(len(case.samples)) / case.fs
    lost = time_s % random.uniform(1, 4) < random.uniform(0.04, 0.4)
    case.samples[lost if random.random() < 0.5 else random.random(len(lost)) < random.uniform(0, 0.25)] = np.nan


def _disturb_lead(case: Case, random: Generator) -> None:
    count, leads = case.samples.shape
    start, lead = random.integers(count), random.integers(leads)
    part = case.samples[start : start + round(random.uniform(2, 60) * case.fs), lead]
    if leads > 1 and random.random() < 0.4:
        part[:] = random.choice([np.nan, part[0]]) + random.normal(0, 0.01, len(part))
    else:
        part[:] = part[0] + (part - part[0]) * np.exp(random.uniform(-1.4, 1.0))


def _with_blackouts(case: Case, donors: Sequence[Case], random: Generator, height: Array) -> Case:
    """Seconds in which no lead shows the heart: a gap, or a violent artefact that drives the amplifier to its rails."""
    spans = [(start, start + random.uniform(0.3, 6)) for start in random.uniform(5, case.length_s - 8, 5)]
    spans = [span for span in spans if not inside(np.arange(span[0] - 4, span[1] + 4), case.ventricular).any()]
    for start, end in spans:
        part = case.samples[round(start * case.fs) : round(end * case.fs)]
        noise = artefact(ALONE, part.shape, case.fs, donors, random)
        swing = (random.uniform(1.5, 8) * noise * tukey(len(part), 0.1)[:, None]).clip(-4, 4)
        part[:] = np.nan if random.random() < 0.4 else part[0] + 0.3 * (part - part[0]) + height * swing
    return replace(case, hidden=case.hidden + spans)


def _add_pacing(case: Case, beats_s: Array, random: Generator) -> None:
    """Before the P wave, the QRS, or both; also where the heart stands still."""
    for lead_s in random.permutation([random.uniform(0.16, 0.28), random.uniform(0.01, 0.07)])[: random.integers(1, 3)]:
        add_spikes(case, beats_s - lead_s, random)
