import pytest

from qtvlive.errors import InputError
from replay.page import fill


def test_filling_a_block_again_replaces_it_and_leaves_the_rest(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("a\n<!-- begin x -->\n<!-- end x -->\nb\n<!-- begin x-y -->\nc\n<!-- end x-y -->\n")
    fill("x", "old", page)
    fill("x", r"new \1", page)
    assert (
        page.read_text()
        == "a\n<!-- begin x -->\n\nnew \\1\n\n<!-- end x -->\nb\n<!-- begin x-y -->\nc\n<!-- end x-y -->\n"
    )


@pytest.mark.parametrize("text", ["a\n", "<!-- begin x -->\na\n", "<!-- end x -->\n<!-- begin x -->\n"])
def test_a_page_without_both_markers_is_left_as_it_is(tmp_path, text):
    page = tmp_path / "page.md"
    page.write_text(text)
    with pytest.raises(InputError, match="has no block x"):
        fill("x", "new", page)
    assert page.read_text() == text
