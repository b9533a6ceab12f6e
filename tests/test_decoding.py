import pytest

from qtvlive.decoding import decoded, decoded_pieces, open_text

ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
ROWS = "".join(f"{4 * number};{number % 7}\r\n" for number in range(100))


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("text", ["µV\n# Müller\n", "record,name\n100,“José” 5 €\n", f"Zeit;EKG [µV]\n{ROWS}", ROWS])
def test_text_comes_back_as_it_was_saved(text, encoding, tmp_path):
    data = text.encode(encoding)
    assert decoded(data) == text
    (tmp_path / "saved").write_bytes(data)
    with open_text(tmp_path / "saved") as file:
        assert file.read().splitlines() == text.splitlines()


def test_utf_8_of_any_script_is_never_taken_for_another_encoding():
    text = f"n,x\nİpek Şahin,Иван\n{ROWS}"
    assert decoded(text.encode()) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_letter_after_megabytes_of_ascii_is_right_wherever_a_piece_ends(encoding):
    start, end = ROWS.encode() * 3000, "# Müller, in µV\n".encode(encoding)
    assert decoded(start + end).endswith("# Müller, in µV\n")
    for cut in range(1, len(end)):
        assert "".join(decoded_pieces([start, end[:cut], end[cut:]])) == ROWS * 3000 + "# Müller, in µV\n"


def test_pieces_that_are_no_text_are_not_hoarded():
    assert max(map(len, decoded_pieces([b"\xff" * 100] * 50))) <= 200
