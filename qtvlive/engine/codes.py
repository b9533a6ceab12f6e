"""The numbers by which kernels name labels and reasons, and the row in which they report a beat."""

from qtvlive.engine.records import Record

LABELS = "NSVPQ"
NORMAL, SUPRAVENTRICULAR, VENTRICULAR, PACED, UNKNOWN = range(len(LABELS))

REASONS: list[str | None] = [None]


def _reason(text: str) -> int:
    REASONS.append(text)
    return len(REASONS) - 1


NO_REASON = 0
# Why a beat has no QT.
LEARNING = _reason("learning")
NOT_DOMINANT = _reason("not the dominant shape")
GAP = _reason("gap")
NOISE = _reason("noise")
SMALL_T = _reason("small T wave")
TOO_FAST = _reason("rate over 150")
CUT_SHORT = _reason("next beat on the T wave")
UNLIKE_T = _reason("T wave unlike the average")
NO_QT = _reason("no QT")
# Why the indices leave out a beat that has one.
PACED_BEAT = _reason("paced")
AFTER_OTHER = _reason("after an unusual beat")
NO_RR = _reason("no RR")
ECTOPIC = _reason("ectopic by timing")
QT_RESTART = _reason("QT lead or average changed")
EXCLUDED = _reason("excluded in the input")
EXCLUDED_IN_REVIEW = _reason("excluded in review")
SECOND_KIND = _reason("second kind of beat")
# The first beat after a change, across which QT cannot be compared. They come last, and each ends more than the last.
QT_MOVED = _reason("QT marks moved")
TURNED = _reason("other kind of beat took over")
RELEARNED = _reason("learning again")
BREAKS, OF_SECOND_KIND = REASONS[QT_MOVED:], REASONS[SECOND_KIND]  # as the tables have them

RHYTHMS = ("unknown", "sinus", "AF", "paced", "bigeminy", "trigeminy", "SVT", "ventricular rhythm")
(
    UNKNOWN_RHYTHM,
    SINUS_RHYTHM,
    AF_RHYTHM,
    PACED_RHYTHM,
    BIGEMINY_RHYTHM,
    TRIGEMINY_RHYTHM,
    SVT_RHYTHM,
    VENTRICULAR_RHYTHM,
) = range(len(RHYTHMS))
# A beat's patterns, a bit each. The first are a PVC's own, and the others last for a while and have alarms.
PVC_PATTERNS, LASTING_PATTERNS = (
    ("couplet", "r_on_t", "short_long_short"),
    ("af", "bigeminy", "trigeminy", "svt", "r_on_t"),
)
COUPLET, R_ON_T, SHORT_LONG_SHORT, AF, BIGEMINY, TRIGEMINY, SVT, RECENT_R_ON_T = (1 << bit for bit in range(8))
PATTERN_TEXTS = [" ".join(x for bit, x in enumerate(PVC_PATTERNS) if bits >> bit & 1) or None for bits in range(AF)]

PLAUSIBLE_QRS_MV = (0.04, 20.0)
UNSURE_MS = 80.0  # between a QT's bounds, from which it is called unsure. A clear T wave has about 30


class BeatRow(Record):
    """A `Beat` as kernels write it, with NaN or 0 for what is absent."""

    time_s: float
    label: int
    rr_ms: float
    qrs_onset_s: float
    t_peak_s: float
    t_end_s: float
    qt_ms: float
    qrs_ms: float
    qt_lead: int
    reason: int  # NO_REASON for a usable beat
    reported_s: float
    r_mv: float
    qt_noise_ms: float
    qt_global_ms: float
    qt_lower_ms: float
    qt_upper_ms: float
    p_wave: float
    template: int
    rhythm: int
    pattern: int
