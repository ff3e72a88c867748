"""An argument is honoured or refused. The values are MATLAB's, where Octave lacks the form or differs."""

import datetime

import numpy as np
import openpyxl
import pytest
import scipy.io

from jaxdsge.matlab import Interpreter, UnsupportedError, to_python


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x = max([1 5], [4 2], 'omitnan');", [4, 5]),
        ('x = min([1 NaN], [4 2], "includenan");', [1, np.nan]),
        ("x = max([1 NaN; 2 3], [], 1, 'includenan');", [2, np.nan]),
        ("[~, x] = max([1 9; 2 3], [], 'all');", [3]),
        ("x = std([1 NaN; 3 2], 'omitnan');", [2**0.5, 0]),
        ('switch "b", case "a", x = 1; case {"b", "c"}, x = 2; end', [2]),
        ('s.(sprintf("a%d", 1)) = 3; x = s.a1;', [3]),
    ],
)
def test_honoured(tmp_path, code, expected):
    (matlab := Interpreter(tmp_path)).run(code)
    np.testing.assert_allclose(np.ravel(matlab["x"]), expected)


@pytest.mark.parametrize(
    "code",
    [
        'numel(["y", "pi"])',
        'numel("pi")',
        'length(upper("pi"))',
        '"a" + "b"',
        's = "pi"; s(1)',
        "horzcat('a', \"b\")",
        "normcdf(1, 'upper')",
        "eps(1, 'like')",
        "log(2, 3)",
        "[f, e] = log2(8)",
        "[p, s, mu] = polyfit(1:3, 1:3, 1)",
        "max([1 5], [4 2], 2)",
        "sort([2 NaN 1], 'MissingPlacement', 'first')",
        "numel(num2str([0.5 1]))",
        "strrep('2222', '22', '*')",
        "clear -regexp ^a",
        "try, circshift(eye(2), [1 1]), catch, end",
    ],
)
def test_refused(tmp_path, code):
    with pytest.raises(UnsupportedError):
        Interpreter(tmp_path).run(code)


def test_a_column_of_dates_leaves_xlsreads_columns_in_doubt(tmp_path):
    book = openpyxl.Workbook()
    for row in (["date", "y", "z"], *([datetime.datetime(2000, m, 1), m, 10 * m] for m in (1, 2))):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    matlab = Interpreter(tmp_path)
    for call in ("xlsread('book.xlsx')", "xlsread('book', 'A2:C3')", "importdata('book.xlsx')"):
        with pytest.raises(UnsupportedError, match="Give a range without the dates"):
            matlab.evaluate(call)
    assert matlab.evaluate("xlsread('book', 1, 'B1:C3')").tolist() == [[1, 10], [2, 20]]
    assert matlab.evaluate("xlsread('book', 1, '', 'basic')")[0].tolist() == [36526, 1, 10]


def test_the_parts_of_a_complex_number_in_a_mat_file(tmp_path):
    scipy.io.savemat(tmp_path / "g.mat", {"g": np.array([3 + 4j, 0.5 + 1e-26j])})
    (matlab := Interpreter(tmp_path)).run("s = load('g.mat');")
    found = matlab.evaluate("[real(s.g(2)), imag(s.g(1)), abs(s.g(1)), isreal(s.g)]")
    assert found.tolist() == [[0.5, 4, 5, 0]]
    for code in ("2*s.g", "real(s.g')"):
        with pytest.raises(UnsupportedError, match="complex"):
            matlab.evaluate(code)


def test_a_script_is_run_in_its_own_folder(tmp_path):
    (tmp_path / "sub").mkdir()
    for name, text in {"x.txt": "1", "sub/x.txt": "2", "sub/s.m": "inner = load('x.txt');"}.items():
        (tmp_path / name).write_text(text)
    (matlab := Interpreter(tmp_path)).run("run sub/s.m; outer = load('x.txt');")
    assert (to_python(matlab["inner"]), to_python(matlab["outer"])) == (2, 1)
