"""Runs a signal through a monitor, and compares what came out with the simulated patient's truth."""

import numpy as np

from qtvlive import Monitor
from qtvlive.events import Alarm, Beat, Window
from qtvlive.research.scoring.beats import match_beats
from qtvlive.sources.demo import Patient, SimulatedEcg
from qtvlive.store.frames import column

LETHAL = {"vt", "vf", "asystole"}


class Run:
    """The events just as the engine gave them, with the last state of each alarm."""

    def __init__(self, events, end_s):
        self.events, self.end_s = list(events), end_s
        self.beats = [event for event in self.events if isinstance(event, Beat)]
        self.windows = [event for event in self.events if isinstance(event, Window)]
        self.alarms = list({event.id: event for event in self.events if isinstance(event, Alarm)}.values())

    def alarm_spans(self, kind):
        own = (alarm for alarm in self.alarms if alarm.kind == kind)
        return [(alarm.raised_s, self.end_s if alarm.cleared_s is None else alarm.cleared_s) for alarm in own]

    def beats_between(self, start_s, end_s):
        return [beat for beat in self.beats if start_s <= beat.time_s < end_s]


def ecg_of(seconds=60, *episodes, **patient):
    return SimulatedEcg(Patient(episodes=episodes, **patient), seconds)


def watch(samples, fs=250, config=None, **options):
    samples = np.asarray(samples)
    monitor = Monitor(fs, 1 if samples.ndim == 1 else samples.shape[1], config, **options)
    return timeline(monitor, monitor.push(samples) + monitor.finish())


def timeline(monitor, events):
    return Run(events, monitor.sample / monitor.fs)


def kinds(run):
    return {alarm.kind for alarm in run.alarms}


def only(run, kind):
    (alarm,) = [alarm for alarm in run.alarms if alarm.kind == kind]
    return alarm


def partners(run, ecg, start_s=3, end_s=None):
    """The found and the true beats of a span, as (beats, indices into the truth). None may be missed or extra."""
    true_s, found_s = ecg.beats.time_s, column(run.beats, "time_s")
    end_s = run.end_s - 1 if end_s is None else end_s
    due, partner = np.flatnonzero((true_s > start_s) & (true_s < end_s)), match_beats(true_s, found_s)
    assert len(due) > 0
    assert (partner[due] >= 0).all(), f"missed at {true_s[due][partner[due] < 0]}"
    extra = [t for i, t in enumerate(found_s) if start_s + 0.2 < t < end_s - 0.2 and i not in partner]
    assert not extra, f"extra at {extra}"
    return [run.beats[index] for index in partner[due]], due


def qt_errors_ms(run, ecg, start_s=25, end_s=None):
    beats, due = partners(run, ecg, start_s, end_s)
    return column(beats, "qt_ms") - ecg.beats.qt_ms[due]
