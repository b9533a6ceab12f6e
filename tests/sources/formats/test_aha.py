import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from qtvlive.errors import InputError
from qtvlive.sources.formats import aha
from qtvlive.sources.formats.labels import Annotation, read_labels
from qtvlive.sources.resolve import find_file
from tests.sources.formats.files import damaged, ecg_mv, is_read_or_refused, read, write_aha

FORMS = [".ecg", ".txt", ".cmp"]
MV = ecg_mv(4, leads=2)


@pytest.mark.parametrize("suffix", FORMS)
def test_the_open_sample_reads_the_same_in_each_form(tmp_path, real_record, suffix):
    record = real_record("ahadb/0201")
    original, labels = read(record), read_labels(record)
    letters = {symbol: letter for letter, symbol in aha.SYMBOLS.items()}
    marks = [(round(label.time_s * 250), letters[label.symbol]) for label in labels]
    path = write_aha(tmp_path / f"0201{suffix}", original.samples, marks)
    got = read(path)
    assert (got.fs, got.calibrated) == (250, True)
    assert_allclose(got.samples, original.samples)
    assert read_labels(path) == labels
    assert len(labels) > 1000


def test_frames_are_decoded_as_the_format_gives_them(tmp_path):
    (tmp_path / "a.cmp").write_bytes(bytes.fromhex("7f02 80c8ff38 ff9c0064 0180 81"))
    assert_allclose(400 * read(tmp_path / "a.cmp").samples, [[-1, 2], [199, -198], [99, -98], [100, -226]])
    (tmp_path / "a.ECG").write_bytes(b"\xd6\xff\xdf\x0f." + b"\x36\x01\x7a\x00R")
    assert_allclose(400 * read(tmp_path / "a.ECG").samples, [[-42, -33], [310, 122]])
    assert read_labels(tmp_path / "a.ECG") == [Annotation(0, "r")]


@pytest.mark.parametrize("end", [b"", b"N\xff\xff\xff\0\0N\0\0\0\0\0", b"\0\0\0\0\0\0N\0\0\0\0\0"])
@pytest.mark.parametrize(("name", "first_s"), [("7201", 300), ("7001", 9000)])
def test_ano_times_count_from_the_last_half_hour(tmp_path, name, first_s, end):
    write_aha(tmp_path / f"{name}.cmp", MV)
    (tmp_path / f"{name}.ano").write_bytes(b"V\0\x03\xe8\0\1" + b"[\0\x07\xd0\0\2" + end)
    labels = read_labels(find_file(str(tmp_path / f"{name}.ano")))
    assert labels == [Annotation(first_s + 1, "V"), Annotation(first_s + 2, "[")]


def test_a_cmp_file_ends_at_its_nominal_length_and_a_short_one_says_so(tmp_path):
    (tmp_path / "1201.cmp").write_bytes(bytes(2 * 525_000) + b"\xe5" * 512)
    assert len(read(tmp_path / "1201.cmp").samples) == 525_000
    assert "holds 1000 samples" in read(write_aha(tmp_path / "1201.cmp", MV)).told


def test_other_files_with_these_suffixes_are_not_misread(tmp_path):
    for name in ("a.ecg", "a.cmp"):
        (tmp_path / name).write_bytes(np.random.default_rng(0).bytes(5000))
        with pytest.raises(InputError):
            read(tmp_path / name)
    (tmp_path / "a.ecg").write_text("".join(f"{mv:.3f}\n" for mv in MV[:, 0]))
    assert_allclose(read(tmp_path / "a.ecg", fs=250).samples[:, 0], MV[:, 0])


def test_a_lost_byte_is_noticed(tmp_path):
    path = write_aha(tmp_path / "a.ecg", np.tile(MV, (4, 1)))
    path.write_bytes(damaged(path.read_bytes(), [(10_000, 1, b"")]))
    with pytest.raises(InputError, match="damaged from sample 2000"):
        read(path)


COUNTS = st.integers(-2048, 2047) | st.integers(-40, 40)


@given(st.lists(st.tuples(COUNTS, COUNTS), min_size=1, max_size=40), st.integers(2, 9))
def test_any_samples_survive_compression_whatever_the_block_size(tmp_path_factory, counts, block):
    path = write_aha(tmp_path_factory.getbasetemp() / "any.cmp", np.array(counts) / 400)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(aha, "_BLOCK_FRAMES", block)
        assert_allclose(400 * read(path).samples, counts)


@pytest.mark.parametrize("suffix", FORMS)
@given(edits=st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 900), st.binary(max_size=8)), max_size=6))
def test_a_damaged_record_is_read_or_refused_and_never_crashes(tmp_path_factory, suffix, edits):
    path = write_aha(tmp_path_factory.getbasetemp() / f"8201{suffix}", MV[:200], [(50, "N"), (150, "V")], 0)
    for part in {path, path.with_suffix(".ano") if suffix == ".cmp" else path}:
        part.write_bytes(damaged(part.read_bytes(), edits))
    assert is_read_or_refused(path)
    try:
        labels = read_labels(path)
    except InputError:
        labels = []
    assert all(label.symbol in aha.SYMBOLS.values() and label.time_s >= 0 for label in labels)
