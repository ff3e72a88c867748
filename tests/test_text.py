"""Files as people save them give the text that they wrote, and ranges of cells are read as in a sheet."""

import pytest

from jaxdsge.errors import DataError
from jaxdsge.text import decoded
from jaxdsge.workbooks import cell_range

TEXTS = [
    "\n",
    "é",
    "y\n1\n2\n",
    "Préis;y\n-0,5;1\n",
    "€ \n1,2\n",
    "%%%%%%%%\n% Galí \u2013 coding: cp850\nx=[1;2];",
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
def test_short_files(encoding, newline):
    for text in [*TEXTS, *(text + " " for text in TEXTS)]:  # an even length could pass for UTF-16
        assert decoded(text.replace("\n", newline).encode(encoding)) == text


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_a_mark(encoding):
    assert [decoded(text.encode(encoding)) for text in TEXTS[2:]] == TEXTS[2:]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_one_accent_at_the_end_of_a_long_file(encoding):
    text = "0.25,-1.5\n" * 20_000 + "Source: Côte"
    assert decoded(text.encode(encoding)) == text


@pytest.mark.parametrize(("comment", "encoding"), [("利率、消費", "shift_jis"), ("Zürich", "cp850")])
def test_another_code_page_spoils_only_its_own_letters(comment, encoding):
    assert decoded(f"// {comment}\nvar y;".encode(encoding)).split("\n")[1:] == ["var y;"]


def test_ranges_of_cells():
    for text in ("B3:AA9", "$b$3 : $aa$9", "AA9:B3"):
        assert cell_range(text) == (slice(2, 9), slice(1, 27))
    assert cell_range("C4") == (slice(3, 4), slice(2, 3))
    assert cell_range("B:D")[1] == slice(1, 4) and cell_range("B:D")[0].start == 0
    for text in ("B0:C2", "1:2", "B1-C2", "Sheet!B1", ":"):
        with pytest.raises(DataError, match="not a range of cells"):
            cell_range(text)
