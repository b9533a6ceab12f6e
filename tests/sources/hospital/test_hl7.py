import numpy as np
import pytest

from qtvlive.errors import InputError
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.hospital.base import WaveRun
from qtvlive.sources.hospital.hl7 import Hl7
from qtvlive.sources.hospital.hl7_messages import Hl7Message, enveloped, time_text
from qtvlive.stream import ALARMS_UNKNOWN, Action, Gap, Notice, Theirs
from qtvlive.ward.withholding import Withholding
from tests.sources.hospital.bench import items_of, of_kind, timeline

MINDRAY = (
    "NM|0^MDC_ATTR_SAMP_RATE^MDC|1.7.1|500|264640^MDC_DIM_HZ^MDC",
    "NM|2327^MDC_ATTR_NU_MSMT_RES^MDC|1.7.2|0.001221|266418^MDC_DIM_MILLI_VOLT^MDC",
    "NM|262196^MDC_EVT_INOP^MDC|1.7.3|32767",
)
CAPSULE = ("NM|67981^MDC_ATTR_TIME_PD_SAMP^MDC|1.7.1|3.33",)
IHE = (
    "NM|197376^MDC_EVT_DATA_INVALID^MDC|1.7.1|819",
    "NM|67945^MDC_ATTR_SA_MSMT_RES^MDC|1.7.2|2.44|uV",
    "NM|68320^MDC_ATTR_SAMPLE_RATE^MDC|1.7.3|240",
)
II = "131330^MDC_ECG_ELEC_POTL_II^MDC"


def message(rows, start="20260101120000.0000+0000", end="", place="ICU^^1", event="R01", patient="A"):
    header = f"MSH|^~\\&|MON||||20260101120001||ORU^{event}|7|P|2.6"
    numbered = (f"OBX|{n}|{row}" for n, row in enumerate(rows, 1))
    return enveloped(header, f"PID|||{patient}||Doe^Jane", f"PV1||I|{place}", f"OBR|1||7|W|||{start}|{end}", *numbered)


def wave(start_s, code=II, count=500, **options):
    samples = "^".join(str((round(start_s * 1000) + n) % 997) for n in range(count))
    return message([f"NA|{code}|1.7|{samples}", *MINDRAY], time_text(1.8e9 + start_s), **options)


@pytest.mark.parametrize(
    ("described", "unit", "fs", "mv"),
    [
        (MINDRAY, "", 500, [0, 0.999999, np.nan, np.nan, -0.1221]),
        (CAPSULE, "uV", 300, [0, 0.819, np.nan, np.nan, -0.1]),
        (IHE, "", 240, [0, np.nan, np.nan, np.nan, -0.244]),
    ],
)
@pytest.mark.parametrize("start", ["20260101120000.0000+0800", "20260101120000000+0800", "20260101120000"])
def test_each_makers_way_to_describe_a_wave(described, unit, fs, mv, start):
    data = message([f"NA|{II}|1.7|0^819^32767^^-100|{unit}", *described], start)
    (run,) = of_kind(Hl7(SourceOptions()).feed(data), WaveRun)
    assert (run.name, run.fs, run.values) == ("II", fs, pytest.approx(mv, nan_ok=True))


@pytest.mark.parametrize(("described", "lacking"), [(MINDRAY[1:], "rate"), (CAPSULE, "unit")])
def test_an_ecg_of_unknown_rate_or_unit_is_refused(described, lacking, tmp_path):
    with pytest.raises(InputError, match=f"gives no {lacking}"):
        items_of(message([f"NA|{II}|1.7|0^1", *described]), "hl7", tmp_path)


@pytest.mark.parametrize(
    ("starts_s", "gaps"),
    [
        ([0, 1.004, 1.998, 3.003], []),
        ([0, 1, 3, 4], [500]),
        ([0, 1, 2.2, 3.2], [100]),
        ([0, 0.8, 2.1, 2.9, 4.1, 6], [450]),
        ([n * 1.01 for n in range(30)], []),
        ([9000, 9001, 9002, 5402, 5403], [500]),
    ],
)
def test_a_gap_is_a_jump_of_the_stamps_beyond_their_jitter_and_drift(starts_s, gaps, tmp_path):
    _, items = items_of(b"".join(map(wave, starts_s)), "hl7", tmp_path)
    assert [gap.samples for gap in of_kind(items, Gap)] == gaps
    assert np.isfinite(timeline(items)).sum() == 500 * len(starts_s)


def test_a_message_that_is_sent_again_counts_once(tmp_path):
    _, items = items_of(b"".join(map(wave, [0, 1, 2, 2, 1, 3])), "hl7", tmp_path)
    assert len(timeline(items)) == 2000


def test_of_many_leads_in_messages_of_their_own_the_best_three_are_used_and_one_lost_changes_none(tmp_path):
    codes = [f"{131072 + code}" for code in (0x101, 0x13D, 0x102, 0x103, 0x107)]
    data = b"".join(wave(n, code) for n in range(9) for code in codes if (n, code) != (4, "131331"))
    info, items = items_of(data, "hl7", tmp_path)
    assert info.lead_names == ("II", "V1", "V5")
    assert np.isnan(timeline(items)).sum(axis=0).tolist() == [0, 500, 0]
    assert not of_kind(items, Action)


def test_a_lead_that_was_named_is_never_replaced(tmp_path):
    data = b"".join(wave(n, II if n < 3 else "131329") for n in range(12))
    _, items = items_of(data, "hl7", tmp_path, leads=("II",))
    assert (np.isnan(timeline(items)).sum(), of_kind(items, Action)) == (9 * 500, [])


def test_two_beds_are_never_mixed(tmp_path):
    data = b"".join(wave(n, place=place, count=500) for n in range(3) for place in ("ICU^^1", "CCU^^1", "^^ICU&7&0"))
    for device, way_out in (
        ("hl7", "add --device hl7:BED"),
        ("hl7:1", r"ICU\^\^1, CCU\^\^1"),
        ("hl7:2", "none is of 2"),
    ):
        with pytest.raises(InputError, match=way_out):
            items_of(data, device, tmp_path)
    for device in ("hl7:CCU^^1", "hl7:7"):
        assert len(timeline(items_of(data, device, tmp_path)[1])) == 1500


def test_a_file_of_messages_needs_no_mllp_bytes(tmp_path):
    data = b"".join(map(wave, range(3)))
    saved = b"\xef\xbb\xbf" + data.replace(b"\x0b", b"").replace(b"\x1c\r", b"\r").replace(b"\r", b"\r\n")
    np.testing.assert_equal(*(timeline(items_of(each, "hl7", tmp_path)[1]) for each in (data, saved)))


def test_their_values_alarms_and_demo_flag():
    def alarm(phase):
        rows = ["CWE|196616^MDC_EVT_ALARM|1.1|199684^Asystole", f"ST|68481^MDC_ATTR_EVENT_PHASE|1.3|{phase}"]
        return message(rows, event="R40")

    numbers = message(["NM|147842^HR|1.1|61|||DEMO", "NM|147236^QTc|1.2|455", "NM|147232^QT|1.3|-100"])
    said = Hl7(SourceOptions()).feed(numbers + alarm("start") + alarm("end"))
    assert of_kind(said, Theirs) == [Theirs(61, None, 455, alarms) for alarms in (ALARMS_UNKNOWN, ("Asystole",), ())]
    assert ("demo", True) in said


def test_an_acknowledgement_names_its_message():
    answer = Hl7Message.of(wave(0)[1:]).acknowledgement("AA", 0)
    assert answer == b"\x0bMSH|^~\\&|qtvlive||MON||19700101000000.0000+0000||ACK^R01^ACK|A7|P|2.6\rMSA|AA|7\r\x1c\r"


def test_one_message_may_hold_two_patients(tmp_path):
    second = wave(0, "131329", place="ICU^^2", patient="B").partition(b"\r")[2]
    data = wave(0)[:-2] + second
    assert [items_of(data, f"hl7:{bed}", tmp_path)[0].lead_names for bed in "12"] == [("II",), ("I",)]


def test_waves_alone_do_not_say_that_demo_mode_is_over():
    assert ("demo", False) not in Hl7(SourceOptions()).feed(wave(0))


@pytest.mark.parametrize(
    ("period", "count", "end", "fs", "expected"),
    [
        ("3", 300, "01", None, 300),
        ("3.0", 360, "01", None, 360),
        ("4", 240, "01", None, 240),
        ("4", 250, "", None, 250),
        ("3", 300, "", 300, 300),
        ("3", 300, "", None, None),
    ],
)
def test_a_period_in_whole_ms_is_never_taken_for_the_rate(period, count, end, fs, expected):
    rows = [f"NA|{II}|1.7|{'^'.join('1' * count)}|uV", f"NM|67981^MDC_ATTR_TIME_PD_SAMP^MDC|1.7.1|{period}"]
    said = (decoder := Hl7(SourceOptions(fs=fs))).feed(message(rows, end=end and f"202601011200{end}"))
    assert [run.fs for run in of_kind(said, WaveRun)] == [expected] * bool(expected)
    assert ("add --fs" in decoder.obstacle) == (expected is None)


@pytest.mark.parametrize(("stuck", "told"), [("1^9^" * 250, [True, False]), ("7^" * 500, [])])
def test_a_gateway_that_repeats_its_samples_under_new_stamps_takes_the_numbers_away(stuck, told, tmp_path):
    repeated = [message([f"NA|{II}|1.7|{stuck}", *MINDRAY], time_text(1.8e9 + n)) for n in range(2, 7)]
    info, items = items_of(b"".join([wave(0), wave(1), *repeated, wave(7)]), "hl7", tmp_path)
    notices, withholding = [each for each in of_kind(items, Notice) if each.kind == "signal_frozen"], Withholding(info)
    assert [each.active for each in notices] == told
    withheld = [tuple(action.arguments.values()) for each in notices for action in withholding.after(each)]
    assert withheld == [("timing", "the signal is frozen" if is_on else None) for is_on in told]
