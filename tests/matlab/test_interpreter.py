"""The interface, traced numbers, refusals and limits."""

import pickle
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.io

from jaxdsge.arrays import xp
from jaxdsge.engine import library, translation
from jaxdsge.engine.primitive import floats
from jaxdsge.engine.recording import ModelCode
from jaxdsge.matlab import (
    Interpreter,
    MatlabError,
    PartialStruct,
    Unknown,
    UnsupportedError,
    to_number,
    to_python,
)
from jaxdsge.matlab.effects import effects_of
from jaxdsge.matlab.library import BUILTINS


@pytest.fixture
def matlab(tmp_path):
    (tmp_path / "project").mkdir()
    return Interpreter(tmp_path / "project", max_steps=100_000)


def test_a_caller_reads_and_writes_the_workspace_and_adds_functions(tmp_path):
    seen = {}
    matlab = Interpreter(tmp_path, {"keep": lambda name, x: seen.update({to_python(name): to_number(x)})})
    matlab["M_"] = {"params": [0.5, 2], "names": ["a", "b"]}
    matlab.run("for i = 1:2, keep(M_.names{i}, 2 * M_.params(i)); end; M_.params(2) = 7;")
    assert seen == {"a": 1, "b": 4}
    assert to_python(matlab.evaluate("M_.params(end)")) == 7
    effects = effects_of("if 1, [a, ~, b.c] = f(x); else, for i = 1, d(2) = 1; end, end", matlab)
    assert {target.name for target in effects.variables} == set("abdi")


def test_an_error_has_file_line_and_caret(matlab):
    (matlab.folder.path / "f.m").write_text("function y = f(x)\n% note\ny = x + missing(2);\n")
    with pytest.raises(UnsupportedError) as caught:
        matlab.run("a = 1;\nb = f(a);")
    first, line, caret = str(caught.value).splitlines()
    assert "f.m, line 3: missing is not" in first and line[caret.index("^") :] == "missing(2);"
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    with pytest.raises(MatlabError, match=r"^at 8: .*past the end"):
        matlab.run("b = 1 + a(2);", lambda offset, message: f"at {offset}: {message}")


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("system('ls')", "system is not"),
        ("fopen('a.txt', 'w')", "fopen is not"),
        ("delete a.txt", "delete is not"),
        ("load ../outside.txt", "only read the project's folder"),
        ("load link.txt", "only read the project's folder"),
        ("addpath ..; outside", "outside is not"),
        ("run ../outside", "only read the project's folder"),
        ("x = 1 + 2i", "Complex"),
        ("x = sqrt(-1)", "complex"),
        ("x = (-8)^(1/3)", "complex"),
        ("x = zeros(2, 2, 2)", "more than two dimensions"),
        ("s(2).a = 1", "Arrays of structs"),
        ("x = ones(2) \\ [1; 2]", "cannot be factorised"),
        ("x = randn(1)", "randn is not"),
        ("x = mean([1 2], 'native')", "only options"),
        ("x = options_.order", "does not have the field order"),
        ("x = isfield(options_, 'order')", "all the fields"),
        ("x = lost + 1", "was skipped"),
        ("h = figure; x = h + 1", "plotting"),
        ("while true, end", "100,000 steps"),
        ("x = zeros(1e5)", "5,000,000 elements"),
        ("x(1e9) = 1", "5,000,000 elements"),
        ("x = 1:1e300", "5,000,000 elements"),
        ("x = 1:1e4; x = x' + x", "5,000,000 elements"),
        ("x = 'ab'; while 1, x = [x x]; end", "100,000 steps"),
        ("f = @(f) f(f); f(f)", "nested over 30"),
        ("s = 'eval(s)'; eval(s)", "nested over 30"),
    ],
)
def test_what_is_outside_the_subset_is_refused_even_in_a_try(matlab, code, message):
    parent = matlab.folder.path.parent
    (parent / "outside.txt").write_text("1")
    (parent / "outside.m").write_text("x = 1;")
    (matlab.folder.path / "link.txt").symlink_to(parent / "outside.txt")
    matlab["options_"], matlab["lost"] = PartialStruct(nobs=1), Unknown("Its line was skipped.")
    with pytest.raises(UnsupportedError, match=f"line 2: .*{message}"):
        matlab.run(f"try\n{code}\ncatch\nend")


def test_deep_text_is_refused_and_long_text_is_not(matlab):
    for opening in ("(", "[", "-", "@()", "f("):
        with pytest.raises(UnsupportedError, match="nested over 50"):
            matlab.evaluate(opening * 5000)
    assert to_number(matlab.evaluate("+".join(["1"] * 5000))) == 5000


def test_a_large_literal_matrix_takes_no_step_for_each_number(matlab):
    matrix = np.random.default_rng(0).normal(size=(20_000, 10))
    rows = (", ".join(map(repr, row)) + "; % a [note]" for row in matrix.tolist())
    matlab.run("x = [ ...\n" + "\n".join(rows) + "\n];")
    np.testing.assert_array_equal(matlab["x"], matrix)


def test_save_writes_nothing_but_load_sees_it(matlab):
    scipy.io.savemat(path := matlab.folder.path / "a.mat", {"x": 1.0, "s": {"name": "old", "v": [1, 2]}})
    content = path.read_bytes()
    matlab.run("load A; x = x + s.v(2); save a x; clear all; saved = load('a.mat');")
    assert to_python(matlab["saved"]) == {"x": 3} and path.read_bytes() == content


def test_hpfilter_solves_its_normal_equations(matlab):
    matlab["y"] = y = np.sin(np.arange(12.0) ** 2)
    matlab.run("[trend, cycle] = hpfilter(y, 100);")
    second = np.diff(np.eye(12), 2, axis=0)
    np.testing.assert_allclose(matlab["cycle"], 100 * second.T @ second @ matlab["trend"], atol=1e-11)
    np.testing.assert_allclose((matlab["cycle"] + matlab["trend"]).ravel(), y)


def function_of_x(folder, code):
    def function(x):
        matlab = Interpreter(folder, complex_as_nan=True)
        matlab["x"] = x
        matlab.run(code)
        return xp.where(matlab.failed, np.nan, to_python(matlab["y"]))

    return function


def test_scalar_arithmetic_on_tracers_gives_one_operation_each(tmp_path):
    def function(x):
        matlab = Interpreter(tmp_path)
        matlab["p"] = [2.0, x, 3.0]
        matlab.run("for i = 1:3, q(i) = p(i); end; y = exp(q(2)) * (q(1) + q(3));")
        return to_python(matlab["y"])

    assert [equation.primitive.name for equation in jax.make_jaxpr(function)(np.ones(())).eqns] == [
        "exp",
        "mul",
    ]


BRANCHES = """
y = piecewise(x) + sum([x 1; 0 2] \\ [1; x]) + max(x, 1);
if x > 2 && x < 4 || x < -5, y = 2 * y; end
function y = piecewise(x)
    global calls
    y = 0;
    if x < 0
        y = -x^3;
        if x < -2, y = y + 1; return, end
    elseif x < 1
        y = sqrt(x);
        return
    end
    for i = 1:2
        if x > 3 * i, y = y + log(x - 3 * i); end
    end
    assert(x < 9, 'too large');
    if x > 7, error('too large'); end
    y = y + sqrt(abs(x) - 0.9);
end
"""


def test_branches_on_tracers_agree_with_running_each_number(tmp_path):
    function = function_of_x(tmp_path, BRANCHES)
    points = np.array([-6, -3, -1, 0.5, 1.5, 3.5, 6.5])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(function)))(np.append(points, [8, 10]))
    np.testing.assert_allclose(values[:-2], [function(x) for x in points], rtol=1e-13)
    differences = [(function(x + 1e-6) - function(x - 1e-6)) / 2e-6 for x in points]
    np.testing.assert_allclose(slopes[:-2], differences, rtol=1e-6)
    assert np.isnan(values[-2:]).all()


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("y = zeros(x)", "an index, a range"),
        ("for i = 1:2, if x > i, break, end, end", "break cannot depend"),
        ("if x > 0, s = 'a'; else, s = 'b'; end; y = s + 1", "size, type or text"),
        ("try, if x > 0, error('no'), end, end", "try cannot catch"),
    ],
)
def test_what_cannot_depend_on_a_tracer(tmp_path, code, message):
    with pytest.raises(UnsupportedError, match=message):
        jax.eval_shape(function_of_x(tmp_path, code), 1.0)


@pytest.mark.parametrize(
    "code",
    [
        "y = fzero(@(y) y^3 - x, 1);",
        "y = fzero(@(y) (y^3 - x) * (y - 5), [0 4]);",
        "v = fsolve(@(v, a) [v(1) * v(2) - a, v(2) - v(1)^2], [1 1], optimset(), x); y = v(1);",
        "[y, info] = dynare_solve(@(y, a) y^3 - a, 1, struct(), x); y = y + info;",
    ],
)
def test_solvers_find_a_cube_root_and_its_derivative(tmp_path, code):
    function = function_of_x(tmp_path, code)
    assert function(8.0) == pytest.approx(2, rel=1e-13)
    assert jax.jit(jax.value_and_grad(function))(8.0) == pytest.approx((2, 1 / 12), rel=1e-11)


@pytest.mark.parametrize(
    "code",
    [
        BRANCHES,
        "y = fzero(@(y) (y^3 - x) * (y - 5), [-3 4]);",
        "y = fzero(@(y) y - fzero(@(z) z^3 - x, [-3 x^2 + 1]) - fzero(@(z) z + x, 0), 1);",
        "v = fsolve(@(v) [v(1) + v(2) - x, v(1) - exp(v(2))], [1 1]); y = v(1);",
        "a = [x 1; 3 x^2]; y = det(a) + trace(inv(a)) + sum(a * a(:, 1)) + norm(a(1, :)) + max(a(:));",
        "y = normcdf(x) + norminv(1 / (1 + x^2)) + gamma(x + 0.25) + mod(x, 0.7) + round(3.1 * x) + (x > 1);",
    ],
    ids=["branches", "bracket", "nested", "system", "matrices", "functions"],
)
def test_a_tape_agrees_with_running_each_number_and_needs_no_jax(tmp_path, code, monkeypatch):
    monkeypatch.setattr(translation, "translated", lambda *_: pytest.fail("JAX traced the code"))
    function = function_of_x(tmp_path, code)
    tape = ModelCode(lambda x: function(x[0]), 1).tape
    for x in (-3.0, 0.5, 3.6):
        (value,) = library.run("tape", [*tape, [x]], [floats(1)])
        (slope,) = library.run("tape_backward", [*tape, [x], [1.0]], [floats(1)])
        np.testing.assert_allclose(value, function(x), rtol=1e-11, equal_nan=False)
        np.testing.assert_allclose(slope, (function(x + 1e-5) - function(x - 1e-5)) / 2e-5, rtol=1e-6)


def test_a_solver_that_finds_nothing_says_so(matlab):
    matlab.run("[x, ~, flag] = fsolve(@(x) x^2 + 1, 1);")
    assert np.isnan(matlab["x"]) and matlab["flag"] < 0


def test_the_manual_lists_every_function():
    page = (Path(__file__).parents[2] / "docs" / "matlab.md").read_text()
    table = page.partition("## Functions")[2].partition("\n\nCalls")[0]
    assert set(" ".join(table.split("`")[1::2]).split()) == BUILTINS.keys()
