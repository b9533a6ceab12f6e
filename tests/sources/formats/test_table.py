import gzip
import json
import os
import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from qtvlive.errors import InputError
from qtvlive.sources.formats import table
from qtvlive.sources.formats.table import lines
from qtvlive.sources.resolve import open_source
from qtvlive.stream import Notice
from tests.sources.formats.files import damaged, ecg_mv, is_read_or_refused, read

MV = ecg_mv()[:, 0]


def rows(form, values=MV, fs=250):
    """`form` gets the row's number `n`, its time as `s`, `ms` or `us`, and its value as `mv` or `uv`."""
    return "".join(
        form.format(n=n, s=n / fs, ms=round(1000 * n / fs), us=round(1e6 * n / fs), mv=mv, uv=round(1000 * mv)) + "\n"
        for n, mv in enumerate(values)
    )


BODY = rows("{s:.3f},{mv:.3f}")
PLAIN = "time (s),ECG (mV)\n" + BODY


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "ecg.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, **options)

    return load


def with_line(text, index, *new, replace=0):
    parts = text.splitlines()
    parts[index : index + replace] = new
    return "\n".join(parts) + "\n"


SAME = {
    "plain": PLAIN,
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "doubled cr": PLAIN.replace("\n", "\r\r\n"),
    "no last line end": PLAIN.rstrip(),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "latin-1": ("Zeit [ms];EKG [µV]\n" + rows("{ms};{uv}")).encode("latin-1"),
    "gzip": gzip.compress(PLAIN.encode()),
    "padded with nul": PLAIN + "\0" * 100_000,
    "semicolons and decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": PLAIN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": "time (s),ECG (mV)\n" + rows('"{s:.3f}"|"{mv:.3f}"').replace(".", ",").replace("|", ","),
    "aligned": "Elapsed time   ECG (mV)\n" + rows("{s:10.3f} {mv:8.3f}"),
    "space after commas": PLAIN.replace(",", ", "),
    "trailing separators": PLAIN.replace("\n", ",\n") + ",,\n,,\n",
    "upper case": PLAIN.upper(),
    "exponents": "# time_s ecg_mV\n" + rows("{s:.18e} {mv:.18e}"),
    "typographic minus": PLAIN.replace("-", "\u2212"),
    "thousands": "time_ms\tecg_uV\n" + rows("{ms:,}\t{uv:,}"),
    "german thousands": "time_ms;ecg_uV\n" + rows("{ms:,};{uv:,}").replace(",", "."),
    "title": "Ward 3, bed 2, exported 2024-05-01\n\n" + PLAIN,
    "excel's separator line": "sep=,\n" + PLAIN,
    "comments": "# note\n" + with_line(PLAIN, 300, "# moved, 12"),
    "blank rows": with_line(with_line(PLAIN, 300, "", "  ", ",", ""), 1, ""),
    "repeated heading": with_line(PLAIN, 300, "time (s),ECG (mV)"),
    "footer": PLAIN + "End of export\n",
    "row of totals": PLAIN + "Total,86.2\n",
    "unit in words": "Time S,Ecg U V\n" + rows("{s:.3f},{uv}"),
    "month by name": "when,ecg_mV\n" + rows("5 Mar 2024 10:00:{s:06.3f},{mv:.3f}"),
    "date above one column": "fs: 250\nunit: mV\n2024-05-01 10:00:00\n" + rows("{mv:.3f}"),
    "spreadsheet days": "time,ecg_mV\n" + "".join(f"{45000 + n / 250 / 86400:.11f},{mv}\n" for n, mv in enumerate(MV)),
    "last cells left out": "time,ecg_mV,marker\n" + BODY.replace("\n", ",7\n", 20),
    "values called a time series": "time,TimeSeries (mV)\n" + BODY,
    "settings just above": "Unit=\tmV\nRange=\t10 V\n" + BODY.replace(",", "\t"),
    "code fence": f"```csv\n{PLAIN}```\n",
    "row of units": "time,ECG\ns,mV\n" + BODY,
    "row of groups": "clock,patient\n" + PLAIN,
    "reversed": "ECG (mV),time (s)\n" + rows("{mv:.3f},{s:.3f}"),
    "other columns": ",id,time,Resp,II (mV),note\n" + rows("{n},p7,{s:.3f},{uv},{mv:.3f},ok"),
    "one value column": "time,Voltage (V)\n" + rows("{s:.3f},{uv}e-6"),
    "microseconds since boot": "timestamp,ecg_mV\n" + rows("6{us:07},{mv:.3f}"),
    "unix seconds": "timestamp,ecg_mV\n" + rows("170000000{s:.3f},{mv:.3f}"),
    "unix milliseconds": "timestamp,ecg_mV\n" + rows("170000000{ms:04},{mv:.3f}"),
    "unix nanoseconds": "timestamp,ecg_mV\n" + rows("170000000{us:07}000,{mv:.3f}"),
    "date and time": "when,ecg_mV\n" + rows("2024-05-01T10:00:{s:06.3f}+02:00,{mv:.3f}"),
    "physionet clock": "'Elapsed time','MLII'\n'hh:mm:ss.mmm','mV'\n" + rows("'0:{s:06.3f}',{mv:.3f}"),
    "physionet interval": "'sample interval','MLII'\n'0.004 sec','mV'\n" + rows("{n},{mv:.3f}"),
    "physionet resaved": "'sample interval';'MLII'\n'0.004 sec';'mV'\n" + rows("{n};{mv:.3f}").replace(".", ","),
    "physionet tabs": "   Elapsed time\t   MLII\n      (seconds)\t   (mV)\n" + rows("{s:15.3f}\t{mv:7.3f}"),
    "rate above one column": "Sampling rate: 250 Hz\nUnits: mV\nECG\n" + rows("{mv:.3f}"),
    "one column of decimal commas": "Abtastrate;250 Hz\nEinheit;mV\n" + rows("{mv:.3f}").replace(".", ","),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_every_usual_way_to_save_a_table_gives_the_same_samples(load, content):
    got = load(content)
    assert (got.fs, got.calibrated) == (250, True)
    assert_allclose(got.samples, MV[:, None], atol=1e-9)


WITHOUT_RATE = {
    "bare numbers": rows("{uv}"),
    "a counter": rows("{n},{uv}"),
    "a counter that wraps": "Counter,Channel1\n" + "".join(f"{n % 256},{1000 * mv:.0f}\n" for n, mv in enumerate(MV)),
    "time that may be a count": "time,ecg\n" + rows("{n},{uv}"),
    "numbered by pandas": ",0\n" + rows("{n},{uv}"),
    "a rough interval": "'sample interval','MLII'\n'0.003 sec','uV'\n" + rows("{n},{uv}"),
    "time with its unit in each cell": "time,ecg\n" + rows("{ms} ms,{uv}"),
    "stamps that contradict the stated rate": "# fs = 200\ntime_ms,ecg\n" + rows("{ms},{uv}"),
}


@pytest.mark.parametrize("content", WITHOUT_RATE.values(), ids=WITHOUT_RATE)
def test_a_rate_is_asked_for_and_never_guessed(load, content):
    with pytest.raises(InputError, match="add --fs HZ"):
        load(content)
    assert_allclose(load(content, fs=250, unit="uV").samples, MV[:, None], atol=1e-9)


def test_the_choices_are_shown(load):
    told = load("Title\ntime;ECG;Resp\n" + rows("{ms};{mv:.3f};{uv}").replace(".", ",")).told
    for choice in (
        "semicolons",
        "decimal commas",
        "line 3",
        'in ms from "time"',
        "250 Hz",
        "and not analysed: Resp",
        "--unit",
    ):
        assert choice in told


def test_a_mark_that_may_be_decimal_or_thousands_is_pointed_out(load):
    assert "1,980 is read as a decimal" in load("time;ecg\n" + rows("{ms};{uv:,}", MV + 2)).told


@pytest.mark.parametrize("cell", ["", "NaN", "-", "#N/A", "inf", "0.1x"])
def test_a_cell_without_a_number_is_a_missing_sample(load, cell):
    got = load(with_line(PLAIN, 101, f"0.400,{cell}", replace=1))
    assert_allclose(got.samples[:, 0], np.where(np.arange(len(MV)) == 100, np.nan, MV))
    assert "missing samples: 1" in got.told


@pytest.mark.parametrize("place", [1, 2, 500])
@pytest.mark.parametrize("cell", ["", "#N/A", "about 2", "0.0", "99999"])
def test_one_spoilt_time_stamp_moves_no_sample(load, cell, place):
    got = load(with_line(PLAIN, place, f"{cell},{MV[place - 1]}", replace=1))
    assert got.fs == 250
    assert_allclose(got.samples[:, 0], MV)


def test_in_one_column_a_lone_blank_line_is_layout_and_a_run_is_a_gap(load):
    text = with_line(with_line(rows("{mv}"), 500, *[""] * 50, replace=50), 100, "")
    got = load(with_line(text, 801, '""', "!", replace=2), fs=250)
    assert np.flatnonzero(np.isnan(got.samples)).tolist() == [*range(500, 550), 800, 801]
    assert len(got.samples) == len(MV)
    assert "skipped" in got.told


@pytest.mark.parametrize("lost", [1, 7, 200])
@pytest.mark.parametrize("column", ["time_s", "counter"])
def test_a_jump_in_time_or_in_the_counter_is_a_gap(load, column, lost):
    values = np.tile(MV, 2)
    marks = np.arange(len(values)) / 250 if column == "time_s" else np.arange(len(values)) % 256
    text = f"{column},ecg\n" + "".join(f"{mark:g},{mv}\n" for mark, mv in zip(marks, values, strict=True))
    got = load(with_line(text, 601, replace=lost), fs=250)
    assert got.gaps == [lost]
    assert_allclose(got.samples[600 + lost :, 0], values[600 + lost :])
    assert f"{lost} samples in all" in got.told


def test_an_apple_watch_export_is_read_and_its_name_and_birth_date_go_nowhere(load):
    above = 'Name,Pat Example\nDate of Birth,"Mar 4, 1961"\nSample Rate,513.625 hertz\n\n\nLead,Lead I\nUnit,µV\n\n'
    for row in ("{uv}.000", "{uv},"):  # as exported, and as a spreadsheet saves it again
        got = load(above + rows(row))
        assert (got.fs, got.lead_names) == (513.625, ("Lead I",))
        assert_allclose(got.samples[:, 0], MV)
    for text in (above, "Name,Pat Example\n" + BODY, "Pat Example\n" + rows("{uv}")):
        try:
            shown = repr(load(text, fs=250))
        except InputError as error:
            shown = str(error)
        assert "Example" not in shown
        assert "1961" not in shown


@pytest.mark.parametrize(("sensor", "separator"), [("ECG", "\t"), ("ECG", ","), ("RAW", "\t")])
def test_opensignals_counts_are_read_by_their_json_line(load, sensor, separator):
    device = {"device": "bitalino_rev", "sampling rate": 250, "sensor": [sensor], "resolution": [4, 1, 10]}
    above = f"# OpenSignals Text File Format\n# {json.dumps({'20:16': device | {'column': ['nSeq', 'I1', 'A2']}})}\n"
    counts = np.rint(512 + MV * 1024 / 3)
    body = "".join(f"{n % 16} 0 {count:.0f} \n" for n, count in enumerate(counts))
    got = load(above + "# EndOfHeader\n" + body.replace(" ", separator))
    assert (got.fs, got.lead_names, got.calibrated) == (250, ("A2",), sensor == "ECG")
    assert_allclose(got.samples[:, 0], MV if sensor == "ECG" else counts, atol=0.002)


@pytest.mark.parametrize("names", ["", "Sample Index, EXG Channel 0, EXG Channel 1, Accel Channel 0, Timestamp\n"])
def test_openbci_gives_the_channel_that_is_in_use(load, names):
    above = f"%OpenBCI Raw EEG Data\n%Number of channels = 2\n%Sample Rate = 250.0 Hz\n{names}"
    body = (f"{n % 256}, 0.00, {1000 * mv:.2f}, {n % 9}, {1.7e9 + n // 120 * 0.48:.3f}\n" for n, mv in enumerate(MV))
    got = load(above + "".join(body))
    assert (got.fs, got.gaps) == (250, [])
    assert_allclose(got.samples, MV[:, None])


def test_among_a_boards_inputs_the_one_with_beats_is_taken_and_lead_overrides_it(load):
    hum = np.rint(500 + 80 * np.sin(np.arange(len(MV)) * 1.26))
    text = "".join(f"{h:.0f},{500 + 200 * mv:.0f}\n" for h, mv in zip(hum, MV, strict=True))
    assert_allclose(load(text, fs=250).samples[:, 0], 500 + 200 * MV)
    assert_allclose(load(text, fs=250, leads=("1",)).samples[:, 0], hum)


REFUSED = {
    "is empty": "",
    "no rows of numbers": "time,ecg\n",
    "no column of samples": "time\n" + rows("{s}"),
    "has no values": "time,ecg\n" + rows("{s},"),
    "choose with --lead from left, right": "time,left,right\n" + rows("{s},{mv},{uv}"),
    "time runs backwards": "time,ecg\n" + "".join(reversed(BODY.splitlines(keepends=True))),
    r'"\(0\.\d+\)" in line \d+': "time,ecg\n"
    + "".join(f"{n / 250},{'(0.5)' if n % 2 else n % 7}\n" for n in range(500)),
    "line 2 .* over 65536 characters": "ecg\n" + "0.125," * 20_000,
    "limit is 1024": ("1," * 2000 + "\n") * 3,
    "more columns than rows": "0.5," * 500,
    "first 1000 lines": "words\n" * 1500 + BODY * 2,
    "save it as CSV": b"PK\x03\x04" + bytes(100),
    "no format that qtvlive reads": np.random.default_rng(0).bytes(4000),
    "is damaged": gzip.compress(PLAIN.encode())[:-200],
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=REFUSED)
def test_what_cannot_be_read_is_refused_with_its_cause(load, message, content):
    with pytest.raises(InputError, match=message):
        load(content)


def test_start_and_duration_cut_out_a_span(load):
    assert_allclose(load(PLAIN, start_s=1, duration_s=2).samples[:, 0], MV[250:750])
    with pytest.raises(InputError, match="past the end"):
        load(PLAIN, start_s=5)


@pytest.mark.parametrize("duration_s", [None, 10, 19.9, 20])
def test_what_is_wrong_with_the_rows_is_told_once_wherever_the_span_ends(load, duration_s):
    body = rows("{s:.3f},{mv:.3f}", ecg_mv(20)[:, 0]).splitlines()
    body[100] = "0.400,oops"
    body[500:600] = body[550:600] + body[500:550]
    del body[1000:1050]
    told = load("\n".join(["time (s),ECG (mV)", *body]), duration_s=duration_s).told
    findings = ("could not be read", "out of order", "missing in 1 places, 50 samples")
    assert [told.count(each) for each in findings] == [1, 1, 1]
    assert told.count("may include rows outside the span") == (3 if duration_s else 0)


def test_a_gap_in_which_the_span_ends_is_told(load):
    body = rows("{s:.3f},{mv:.3f}", ecg_mv(20)[:, 0]).splitlines()
    assert "rows are missing" in load("\n".join(["time (s),ECG (mV)", *body[:2000], *body[3000:]]), duration_s=10).told


def test_a_start_past_the_end_names_the_option_that_was_given(load):
    dated = "time,ECG (mV)\n" + rows("2027-01-15 08:00:{s:06.3f},{mv:.3f}")
    with pytest.raises(InputError, match=r"^--from is past the end"):
        load(dated, since="2027-01-15 09:00")
    with pytest.raises(InputError, match=r"^--start is past the end"):
        load(dated, start_s=3600)


def test_a_file_without_a_unit_is_called_uncalibrated_in_the_words_of_the_glossary(load):
    assert "uncalibrated: amplitudes may not be in mV" in load("time (s),ECG\n" + BODY).told


@pytest.mark.parametrize("chunk", [7, 100, 1000])
def test_how_the_bytes_are_cut_up_changes_nothing(load, monkeypatch, chunk):
    text = with_line(with_line(PLAIN, 700, replace=30), 600, "", "# é", "2.396,", replace=1).replace("\n", "\r\n")
    whole = load(text.encode("utf-16"))
    monkeypatch.setattr(lines, "_CHUNK_BYTES", chunk)
    monkeypatch.setattr(table, "_HEAD_LINES", 200)
    assert_allclose(load(text.encode("utf-16")).samples, whole.samples)
    assert whole.gaps == [30]


def test_a_longer_file_takes_no_more_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "_CHUNK_BYTES", 4096)
    monkeypatch.setattr(table, "_HEAD_LINES", 500)
    peaks = []
    for copies in (3, 30):
        (path := tmp_path / f"{copies}.csv").write_text("time,ecg\n" + rows("{s},{mv}", np.tile(MV, copies)))
        with open_source(str(path)) as source:
            tracemalloc.start()
            assert sum(len(item.samples) for item in source.items()) == copies * len(MV)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_is_read_like_a_file(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_text, args=[PLAIN])
    writer.start()
    assert_allclose(read(pipe).samples[:, 0], MV)
    writer.join()


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_that_falls_silent_raises_no_data_until_it_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "SILENCE_S", 0.01)
    monkeypatch.setattr(table, "_HEAD_LINES", 200)
    os.mkfifo(pipe := tmp_path / "pipe")
    told = threading.Event()

    def write():
        with pipe.open("w") as file:
            print(PLAIN[:9000], end="", file=file, flush=True)
            told.wait(30)
            file.write(PLAIN[9000:])

    threading.Thread(target=write).start()
    said, count = [], 0
    with open_source(str(pipe)) as source:
        for item in source.items():
            if isinstance(item, Notice):
                said.append((item.kind, item.active))
                told.set()
            else:
                count += len(item.samples)
    assert (said[0], said[-1], count) == (("no_data", True), ("no_data", False), len(MV))


SCRAPS = st.sampled_from(
    [b"", b"\n", b",", b";", b'"', b" ", b"-", b".", b":", b"#", b"\0", b"\xff", b"9" * 30, b"e308"]
)
EDITS = st.lists(st.tuples(st.integers(0, 3000), st.integers(0, 40), SCRAPS | st.binary(max_size=6)), max_size=12)


@settings(max_examples=200)
@given(st.sampled_from([*SAME.values(), *WITHOUT_RATE.values()]), st.integers(0, 1500), EDITS)
def test_a_damaged_table_is_read_or_refused_and_never_crashes(tmp_path_factory, content, length, edits):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(damaged((content.encode() if isinstance(content, str) else content)[:length], edits))
    assert is_read_or_refused(path, fs=250)


@given(st.dictionaries(st.integers(20, 980), st.sampled_from(["", "?", "x,y", "\ufffd", "1.5,2.5,3.5"]), max_size=15))
def test_garbled_rows_are_missing_and_leave_the_others_in_their_places(tmp_path_factory, garbled):
    path = tmp_path_factory.getbasetemp() / "garbled.csv"
    body = [garbled.get(n, line) for n, line in enumerate(BODY.splitlines())]
    path.write_text("time,ecg\n" + "\n".join(body), encoding="utf-8")
    assert_allclose(read(path).samples[:, 0], [np.nan if n in garbled else mv for n, mv in enumerate(MV)])


def test_a_time_too_large_to_count_in_samples_is_read_or_refused(tmp_path):
    (tmp_path / "ecg.csv").write_text(PLAIN + "4e307,0.1\n")
    assert is_read_or_refused(tmp_path / "ecg.csv")
