"""A simulated patient whose true beats are known: the demo, and the oracle of the tests.

ecg = SimulatedEcg(Patient(fs=360, t_wave="inverted", episodes=(Episode("vt", 60, 70),)), duration_s=120)
ecg.samples          # mV, shape (n, leads)
ecg.beats.time_s     # and label, rr_ms, qrs_onset_s, t_end_s, qt_ms, ...
"""

from qtvlive.sources.demo.ecg import SimulatedEcg
from qtvlive.sources.demo.patient import Episode, Patient

__all__ = ["Episode", "Patient", "SimulatedEcg"]
