"""What real monitors sent, against the figures of an independent decoder."""

import numpy as np
import pytest

import qtvlive
from qtvlive.errors import InputError
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.hospital import philips_wire
from qtvlive.sources.hospital.base import Fact, WaveRun, stuffed
from qtvlive.sources.hospital.ge import Ge, GeRecords
from qtvlive.sources.hospital.philips import Philips
from qtvlive.stream import Theirs
from tests.sources.hospital.bench import items_of, of_kind, streams, timeline

PHILIPS_ECG = {
    ("II", 250): (1728, 14145231, -0.130, 0.760),
    ("V", 250): (1728, 14144396, -0.075, 0.265),
    ("aVR", 250): (1728, 14148700, -0.540, 0.035),
    ("I", 500): (3328, 27296069, 0.030, 0.300),
    ("II", 500): (896, 7336070, -0.130, 0.765),
    ("III", 500): (896, 7325862, -0.175, 0.465),
    ("aVR", 500): (896, 7335685, -0.540, 0.035),
    ("aVL", 500): (896, 7350747, -0.090, 0.105),
    ("aVF", 500): (896, 7330421, -0.155, 0.615),
    ("V", 500): (896, 7334671, -0.075, 0.265),
    ("MCL", 500): (384, 3140559, -0.120, 0.320),
}
PHILIPS_OTHERS = {
    ("ABP", 125): (832, 1885146, 70, 120.25),
    ("Pleth", 125): (832, 1718972, 1030, 3066),
    ("Resp", 62.5): (416, 577488, 781, 2417),
}


@pytest.mark.parametrize("size", [7, 1 << 20])
def test_a_philips_monitor_on_a_network(size, capture):
    data, datagrams, decoder = (
        capture("philips-lan-demo.pcap").read_bytes(),
        philips_wire.Datagrams(),
        Philips(SourceOptions()),
    )
    said = [x for at in range(0, len(data), size) for x in decoder.feed(datagrams.feed(data[at : at + size]))]
    found = {}
    for key, values in streams(said).items():
        raw = values / 0.005 + 8192 if key in PHILIPS_ECG else (values + 40) * 16 + 160 if key[0] == "ABP" else values
        found[key] = (len(values), round(raw.sum()), round(values.min(), 3), round(values.max(), 3))
    assert found == PHILIPS_ECG | PHILIPS_OTHERS
    assert {each.hr_bpm for each in of_kind(said, Theirs)} == {60}
    assert {each.value for each in of_kind(said, Fact) if each.what == "demo"} == {True}


def test_its_analysis_has_the_monitors_rate_and_follows_its_leads(capture, tmp_path):
    result = qtvlive.analyze(capture("philips-lan-demo.pcap"), device="philips")
    assert (result.summary["leads"], result.summary["fs"]) == (["II", "V", "aVR"], 250)
    assert result.beats.rr_ms.dropna().tolist() == pytest.approx([1000] * 6, abs=1)
    assert "lead V was changed to III" in result.alarms.detail[0]
    assert "demo or test data" in result.record["notes"]
    assert set(result.theirs.hr_bpm) == {60}
    waves = timeline(items_of(capture("philips-lan-demo.pcap").read_bytes(), "philips", tmp_path)[1], "waves")
    assert (np.nanmin(waves, axis=0).tolist(), np.nanmax(waves, axis=0).tolist()) == (
        [70, 1030, 781],
        [120.25, 3066, 2417],
    )


def test_a_ge_monitor_on_a_serial_port(capture):
    path = capture("ge-s5-serial-pleth.raw")
    data = path.read_bytes()
    kinds = [kind for kind, *_ in GeRecords().feed(data)]
    assert (kinds.count(0), kinds.count(1), len(kinds)) == (107, 106, 213)
    said = (decoder := Ge(SourceOptions())).feed(data)
    (pleth,) = streams(said).values()
    assert (len(pleth), round(100 * pleth.sum()), (100 * pleth[:3]).round().tolist()) == (
        10600,
        -15793,
        [-154, -157, -161],
    )
    assert of_kind(said, WaveRun)[-1].end_s == pytest.approx(106)
    rates = [each.hr_bpm for each in of_kind(said, Theirs)]
    assert (min(rates), np.median(rates), max(rates), decoder._labels[1]) == (76, 78, 80, 2)
    with pytest.raises(InputError, match="holds no ECG"):
        qtvlive.read(path, device="ge")


def test_a_ge_record_of_ecg(capture):
    record, decoder = capture("ge-s5-record-ecg.bin").read_bytes(), Ge(SourceOptions())
    decoder.feed(b"\x7e" + stuffed(record + bytes([sum(record) % 256]), b"\x7e") + b"\x7e")
    runs = decoder.finish()
    uv, pleth = (1000 * runs[0].values).round(), next(run for run in runs if run.kind == "pleth").values
    assert (runs[0].name, runs[0].fs, len(uv), uv[:3].tolist(), uv.sum()) == ("II", 300, 60, [-177, -174, -168], -1432)
    assert (len(pleth), pleth[0]) == (20, pytest.approx(-3.6))
    assert all(np.isnan(run.values).all() for run in runs[1:] if run.kind != "pleth")
