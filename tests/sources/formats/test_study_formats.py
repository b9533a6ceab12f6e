"""ISHNE, HL7 aECG, DICOM, AcqKnowledge and MATLAB, each written here from its layout."""

import io
import struct
import zipfile
from datetime import UTC, datetime, timedelta, timezone
from types import SimpleNamespace

import numpy as np
import pydicom
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pydicom.dataset import Dataset

from qtvlive.cli import main
from qtvlive.errors import InputError
from qtvlive.sources.formats import acq
from qtvlive.sources.resolve import open_source
from tests.sources.formats.files import damaged, ecg_mv, is_read_or_refused, read

MV = ecg_mv(12, leads=2)
COUNTS = np.rint(200 * MV).astype("<i2")  # of 5 µV
START = datetime(2024, 5, 6, 22, 30, 15)
NAME, NUMBER, BORN = "Zebulon", "ID-4711", "1961"


def ishne(counts=COUNTS, stated=3000, day=(6, 5, 2024), step=5000):
    header = bytearray(522)
    header[:8] = b"ISHNE1.0"
    struct.pack_into("<4ih40s40s20s", header, 10, 6, stated, 522, 528, 1, NAME.encode(), b"Doe", NUMBER.encode())
    struct.pack_into("<12h", header, 132, 4, 3, int(BORN), *day, 1, 1, 2025, 22, 30, 15)
    struct.pack_into("<3h", header, 156, 2, 6, 15)
    struct.pack_into("<2h", header, 206, step, step)
    struct.pack_into("<h", header, 272, 250)
    return bytes(header) + b"remark" + counts.tobytes()


def lead_set(counts=COUNTS, names=("II", "V5"), head='value="20240506223015.000"', kind="ABSOLUTE", origin=0):
    leads = (
        f'<code code="MDC_ECG_LEAD_{name}"/><value><origin value="{origin}" unit="mV"/><scale value="5" unit="uV"/>'
        f"<digits>{' '.join(map(str, values))}</digits></value>"
        for name, values in zip(names, counts.T, strict=True)
    )
    time = f'<code code="TIME_{kind}"/><value><head {head}/><increment value="4" unit="ms"/></value>'
    parts = "".join(f"<component><sequence>{part}</sequence></component>" for part in (time, *leads))
    return f"<component><sequenceSet>{parts}</sequenceSet></component>"


def aecg(*series):
    median = f"<derivation><derivedSeries>{lead_set(COUNTS[:200] * 3)}</derivedSeries></derivation>"
    body = "".join(
        f'<component><series><code code="RHYTHM"/>{sets}{median}</series></component>'
        for sets in series or [lead_set()]
    )
    patient = f'<subject><id extension="{NUMBER}"/><name>{NAME}</name><birthTime value="{BORN}0304"/></subject>'
    return f'<?xml version="1.0"?>\n<AnnotatedECG xmlns="urn:hl7-org:v3">{patient}{body}</AnnotatedECG>'.encode()


def item(**fields):
    dataset = Dataset()
    dataset.update(fields)
    return dataset


def waveform(counts=COUNTS, originality="ORIGINAL", baseline=0, **more):
    channels = [
        item(
            ChannelSourceSequence=[item(CodeMeaning=meaning)],
            ChannelSensitivity=2.5,
            ChannelSensitivityCorrectionFactor=2,
            ChannelBaseline=baseline,
            ChannelSensitivityUnitsSequence=[item(CodeValue="uV")],
        )
        for meaning in ("Lead II (Einthoven)", "Lead V5")
    ]
    return item(
        WaveformOriginality=originality,
        NumberOfWaveformChannels=2,
        NumberOfWaveformSamples=len(counts),
        SamplingFrequency=250,
        ChannelDefinitionSequence=channels,
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
        WaveformData=counts.tobytes(),
        **more,
    )


def dicom(*groups, **more):
    dataset = item(
        SOPClassUID=pydicom.uid.GeneralECGWaveformStorage,
        SOPInstanceUID="1.2.3",
        Modality="ECG",
        PatientName=NAME,
        PatientID=NUMBER,
        PatientBirthDate=f"{BORN}0304",
        AcquisitionDateTime="20240506223015",
        WaveformSequence=list(groups) or [waveform(COUNTS[:250] * 3, "DERIVED"), waveform()],
        **more,
    )
    dataset.save_as(buffer := io.BytesIO(), implicit_vr=True, little_endian=True, enforce_file_format=True)
    return buffer.getvalue()


def acqknowledge():
    """Of version 3.7, with the ECG at half the rate of another signal, and respiration at a quarter."""
    graph = struct.pack("<hiihhhd", 0, 38, 2000, 3, 0, 0, 2.0).ljust(2000, b"\0")
    signals = [("EDA", "uS", 1), ("ECG100C", "mV", 2), ("RSP", "Volts", 4)]
    channels = b"".join(
        struct.pack("<ih40s22x20siddh12x128xh", 252, 0, name.encode(), unit.encode(), 6000 // each, 0.005, 1, n, each)
        for n, (name, unit, each) in enumerate(signals)
    )
    turns = np.zeros((1500, 7), "<i2")  # all three, EDA, EDA and ECG, EDA
    turns[:, [1, 5]] = COUNTS[:, 0].reshape(-1, 2) - 200
    journal = struct.pack("<ii4shi", 0, 0, b"\x44\x33\x22\x11", 0, len(NAME)) + NAME.encode()
    return graph + channels + struct.pack("<hh", 4, 0) + struct.pack("<hh", 2, 2) * 3 + turns.tobytes() + journal


def matlab(**variables):
    scipy.io.savemat(buffer := io.BytesIO(), variables | {"name": NAME, "names": [NAME, NUMBER]})
    return buffer.getvalue()


FILES = {"a.ecg": ishne(), "a.xml": aecg(), "a.dcm": dicom()}
EVERY = FILES | {"a.acq": acqknowledge(), "a.mat": matlab(ecg=MV, fs=250, unit="mV")}


@pytest.fixture
def load(tmp_path):
    def load(content, name="export", **options):
        (tmp_path / name).write_bytes(content)
        return read(tmp_path / name, **options)

    return load


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_the_leads_rate_heights_and_start_are_read_whatever_the_file_is_called(load, content):
    got = load(content)
    assert (got.fs, got.lead_names, got.calibrated, got.start_time, got.told) == (250, ("II", "V5"), True, START, "")
    assert_allclose(got.samples, MV, atol=1e-9)
    assert_allclose(load(content, leads=("v5",), start_s=1, duration_s=2).samples, MV[250:750, 1:], atol=1e-9)


@pytest.mark.parametrize("name", EVERY)
def test_no_patient_field_reaches_any_output(tmp_path, capfd, name):
    (tmp_path / name).write_bytes(EVERY[name])
    assert main(["analyze", str(tmp_path / name), "--out", str(tmp_path / "out")]) == 0
    written = "".join([*capfd.readouterr(), *(path.read_text() for path in tmp_path.glob("out/*/*"))])
    assert "beats" in written
    assert not any(field in written for field in (NAME, NUMBER, f"{BORN}-", f"{BORN}0304"))


@given(
    st.sampled_from(list(FILES)),
    st.lists(st.tuples(st.integers(0, 1300), st.integers(0, 2), st.binary(max_size=2)), min_size=1, max_size=3),
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, name, edits):
    (path := tmp_path_factory.getbasetemp() / name).write_bytes(damaged(FILES[name], edits))
    assert is_read_or_refused(path)


def test_an_ishne_file_is_read_from_any_sample_without_reading_up_to_it(tmp_path):
    (path := tmp_path / "a.ecg").write_bytes(ishne())
    with open_source(str(path)) as source:
        for sample in 2500, 7:
            assert source.seek(sample)
            assert_allclose(next(source.items()).samples, MV[sample:])


def test_an_ishne_file_is_read_as_far_as_it_goes_and_what_it_does_not_know_stays_unknown(load):
    assert load(ishne(stated=6000)).told == ""
    counts = np.where(np.arange(3000)[:, None] == 5, -32768, COUNTS).astype("<i2")
    got = load(ishne(counts, stated=10**6, day=(-9, -9, -9), step=-9)[:-1])
    assert (len(got.samples), got.calibrated, got.start_time) == (2999, False, datetime(1, 1, 1, 22, 30, 15))
    assert np.flatnonzero(np.isnan(got.samples[:, 0])).tolist() == [5]
    assert "announces 1000000 samples; the 2999" in got.told


def test_the_series_of_an_aecg_keep_their_distance(load):
    later, first = lead_set(head='value="20240506223115+0200"', origin=1), lead_set(head='value="20240506223015+0200"')
    got = load(aecg(later, first))
    assert (got.gaps, got.start_time) == ([48 * 250], START.replace(tzinfo=timezone(timedelta(hours=2))))
    assert_allclose(got.samples[-3000:], MV + 1, atol=1e-9)
    got = load(aecg(first, first))
    assert (got.gaps, "overlap" in got.told) == ([250], True)


def test_the_columns_of_an_aecg_page_are_leads_that_take_turns(load):
    halves = [("II", COUNTS[:1500, :1], 0), ("AVF", COUNTS[1500:, 1:], 6000)]
    got = load(aecg("".join(lead_set(c, [n], f'value="{ms}" unit="ms"', "RELATIVE") for n, c, ms in halves)))
    assert (got.lead_names, got.gaps) == (("II", "aVF"), [])
    assert_allclose(got.samples, np.where((np.arange(3000)[:, None] < 1500) == [True, False], MV, np.nan), atol=1e-9)


def test_a_dicom_baseline_padding_time_zone_and_offset_are_heeded(load):
    counts = np.where(np.arange(3000)[:, None] < 9, -32000, COUNTS).astype("<i2")
    first = waveform(counts, baseline=100, WaveformPaddingValue=struct.pack("<h", -32000))
    got = load(dicom(first, waveform(MultiplexGroupTimeOffset=20_000), TimezoneOffsetFromUTC="-0500"))
    assert (got.gaps, got.start_time.utcoffset()) == ([2000], timedelta(hours=-5))
    assert np.isnan(got.samples[:9]).all()
    assert_allclose(got.samples[9:3000], MV[9:] + 0.1, atol=1e-9)


def test_an_acq_channel_has_its_own_rate_and_a_short_file_is_read(load):
    got = load(acqknowledge(), "a.acq")
    assert (got.fs, got.lead_names, got.calibrated) == (250, ("ECG100C",), True)
    assert_allclose(got.samples, MV[:, :1], atol=1e-9)
    short = load(acqknowledge()[:-3000], "a.acq")
    assert "cut short" in short.told
    assert_allclose(short.samples, MV[: max(2000, len(short.samples)), :1], atol=1e-9)


def test_segments_that_were_appended_to_an_acq_file_keep_their_distance(load, monkeypatch):
    start, read_headers = START.replace(tzinfo=UTC), acq._headers

    def with_markers(stream):
        reader = read_headers(stream)
        reader.datafile.event_markers = [
            SimpleNamespace(type_code=kind, sample_index=index, date_created_utc=start + timedelta(seconds=seconds))
            for kind, index, seconds in [("apnd", 2**32 - 1000, -2), ("flag", 500, 900), ("apnd", 2000, 64)]
        ]
        return reader

    monkeypatch.setattr(acq, "_headers", with_markers)
    got = load(acqknowledge(), "a.acq")
    assert (got.start_time, got.gaps) == (start, [60 * 250])
    assert_allclose(got.samples[-2000:], MV[1000:, :1], atol=1e-9)


TIME_S, LEAD = np.arange(3000) / 250, MV[:, 0]
SLOW = np.sin(TIME_S)
MATLAB = {
    "a vector and its rate": {"ECG_mV": LEAD, "Fs": 250, "age": 61},
    "a structure": {"rec": {"signal": LEAD[:, None], "samplingRate": 250, "units": "mV"}},
    "a time vector": {"t": TIME_S, "x": 1000 * LEAD, "unit": "uV"},
    "a time column": {"data": np.column_stack([1000 * TIME_S, LEAD]), "unit": "mV"},
    "rows of a matrix": {"val": np.array([SLOW, LEAD]), "fs": 250, "unit": "mV"},
    "acqknowledge": {
        **{"data": np.column_stack([SLOW, LEAD]), "labels": ["RSP", "ECG100C"], "units": ["Volts", "mV"]},
        **{"isi": 4.0, "isi_units": "ms"},
    },
    "labchart": {
        **{"data": np.concatenate([SLOW, LEAD / 1000]), "datastart": [[1], [3001]], "dataend": [[3000], [6000]]},
        **{"titles": ["Resp", "ECG"], "samplerate": [[250], [250]], "unittext": "V", "unittextmap": [[1], [1]]},
    },
}


@pytest.mark.parametrize("variables", MATLAB.values(), ids=MATLAB)
def test_the_usual_matlab_files_give_the_same_samples(load, variables):
    got = load(matlab(**variables))
    assert (got.fs, got.calibrated) == (250, True)
    assert_allclose(got.samples, MV[:, :1], atol=1e-9)


def test_a_matlab_time_vector_and_labcharts_blocks_give_gaps(load):
    assert load(matlab(time=TIME_S + 5 * (TIME_S >= 6), ecg=LEAD)).gaps == [1250]
    blocks = {"data": COUNTS[:, 0] - 7, "datastart": [[1, 1001]], "dataend": [[1000, 3000]], "titles": "ECG"}
    scaling = {"scaleoffset": [[7, 7]], "scaleunits": [[5e-6, 5e-6]], "unittext": "V", "unittextmap": [[1, 1]]}
    got = load(matlab(**blocks, **scaling, samplerate=[[250, 250]], blocktimes=739378.5 + np.array([0, 10]) / 86400))
    assert (got.gaps, got.start_time) == ([1500], datetime(2024, 5, 6, 12))
    assert_allclose(got.samples[-2000:], MV[1000:, :1], atol=1e-9)


def workbook():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
    return buffer.getvalue()


ENTITIES = b'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c"><!ENTITY d "&b;&b;">]><AnnotatedECG>&d;</AnnotatedECG>'
REFUSED = {
    "SCP-ECG": bytes(16) + b"SCPECG" + bytes(100),
    "Excel": workbook(),
    "-v7": b"MATLAB 7.3 MAT-file" + bytes(600),
    "MUSE": b'<?xml version="1.0"?><!DOCTYPE RestingECG SYSTEM "restecg.dtd"><RestingECG/>',
    "entities": ENTITIES,
    "no rhythm waveform": b'<AnnotatedECG xmlns="urn:hl7-org:v3"/>',
    "is not an HL7 aECG": aecg()[:-50],
    "no DICOM waveform of more than one beat": dicom(waveform(COUNTS[:250], "DERIVED")),
    "header is cut short": ishne()[:300],
    "add --fs": matlab(ecg=LEAD),
    "2 different rates": matlab(ecg=LEAD, fs=250, srate=500),
    "no array": matlab(fs=250),
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=REFUSED)
def test_what_is_not_read_is_named_in_the_refusal(load, message, content):
    with pytest.raises(InputError, match=message):
        load(content)
