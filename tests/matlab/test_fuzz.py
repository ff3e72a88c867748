"""Whatever the code, the interpreter ends, and raises nothing but its own error."""

import contextlib
from pathlib import Path

import jax
import pytest
from hypothesis import given, settings, strategies as st

from jaxdsge.matlab import Interpreter, MatlabError
from jaxdsge.matlab.library import BUILTINS, SOLVERS

SCRIPTS = Path(__file__).parent / "scripts"
SETUP = "x = [1 2; 3 4]; v = [1 -2 NaN]; s.a = 'text'; c = {1, 'ab'; {}, s}; f = @(x) x; global g"
VALUES = "x v s c f g t [] {} '' 'ab' ':' '%d%s' 'numbers.txt' 0 1 2 -1 0.5 NaN Inf 1e9 true x>1 v'".split()
VALUES += ["c(1,:)", "[t;1]"]
SYMBOLS = "+ - * / \\ ^ .* .^ == < & | && || :".split()
WORDS = "if else elseif end for while switch case try catch function return break global"
WORDS += " = ; , ( ) [ ] { } ' \" . @ ~ ... %"
FUNCTIONS = st.sampled_from(sorted(BUILTINS.keys() - SOLVERS))


def combined(parts):
    arguments = st.lists(parts | st.sampled_from([":", "end"]), max_size=3).map(", ".join)
    return st.one_of(
        st.builds("{}({})".format, FUNCTIONS, st.lists(parts, max_size=4).map(", ".join)),
        st.builds("({} {} {})".format, parts, st.sampled_from(SYMBOLS), parts),
        st.builds(
            str.format, st.sampled_from(["[{}, {}]", "[{}; {}]", "{{{}; {}}}", "(-{}).({})"]), parts, parts
        ),
        st.builds(str.format, st.sampled_from(["({})({})", "({}){{{}}}"]), parts, arguments),
    )


expressions = st.recursive(st.sampled_from(VALUES), combined, max_leaves=6)
FORMS = [
    "y = {1}; z = {2}",
    "[y, z] = {1}",
    "{0}({1}) = {2}",
    "{0}{{{1}}} = {2}",
    "{0}({1}, {2}) = []",
    "{0}({1}).a = {2}",
]
FORMS += [
    "if {1}, {0} = {2}; end, {0} + 1",
    "for i = {1}, {0} = {2}; end",
    "switch {1}, case {2}, end",
    "while {1}, {0} = {2}; end",
]
statements = st.builds(
    str.format, st.sampled_from(FORMS), st.sampled_from("xvscgn"), expressions, expressions
)
soup = st.lists(
    st.sampled_from([*VALUES, *SYMBOLS, *WORDS.split(), " ", "\n"]) | st.text(max_size=2), max_size=12
)


def run(code, t=0.5):
    matlab = Interpreter(SCRIPTS, max_steps=3000)
    matlab["t"] = t
    matlab.run(SETUP)
    with contextlib.suppress(MatlabError):
        matlab.run(code)


@settings(max_examples=300)
@given(soup.map("".join) | soup.map(" ".join))
def test_any_text(code):
    run(code)


@settings(max_examples=300)
@given(statements)
def test_any_statement(code):
    run(code)


@pytest.mark.slow
@settings(max_examples=500)
@given(statements)
def test_any_statement_with_a_traced_number(code):
    jax.eval_shape(lambda t: run(code, t), 0.5)
