import re

import numpy as np
import pytest

import jaxdsge as jd
from jaxdsge.dynare import parse_defines
from jaxdsge.dynare.macro import expand


@pytest.fixture
def expanded(tmp_path):
    def expanded(text, **defines):
        (tmp_path / "m.mod").write_text(text)
        return " ".join(expand(tmp_path / "m.mod", defines).text.split())

    return expanded


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        ("1 + 2*3^2 - -1", "20"),
        ("1/4", "0.25"),
        ('"a" + "b"', "ab"),
        ("1:2:6", "[1, 3, 5]"),
        ("3:1", "[]"),
        ("(1:4)[2:3] + [9]", "[2, 3, 9]"),
        ('"hello"[2]', "e"),
        ("[1, 2, 3] - [2]", "[1, 3]"),
        ("([1, 2] | [2, 3]) & [3, 1]", "[1, 3]"),
        ("[1, 2]^2", "[(1, 1), (1, 2), (2, 1), (2, 2)]"),
        ("[i^2 for i in 1:5 when mod(i, 2) == 1]", "[1, 9, 25]"),
        ("[i in 1:5 when i > 3]", "[4, 5]"),
        ('2 in [1, 2] && !("a" == "b")', "true"),
        ("defined(nothing) && nothing == 1", "false"),
        ('(string) 3 + "x"', "3x"),
        ("length([1, 2]) + sum([1, 2]) + round(0.5)", "6"),
    ],
)
def test_expressions(expanded, formula, text):
    assert expanded(f"@{{{formula}}}") == text


def test_directives(expanded, tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "part.inc").write_text("part@{n}")
    text = """
    @#define n = 2 // a comment
    @#define twice(x) = \\\\
        2*x
    @#includepath "lib"
    @#for (a, b) in [1, 2, 3]*["u"] when a != n
      @# if a == 1
        first
      @#elseif a == 3
        @{b}@{twice(a)}
      @#else
        other
      @#endif
    @#endfor
    @#ifdef extra
      @#include "part.inc"
    @#endif
    """
    assert expanded(text) == "first u6"
    assert expanded(text, n=np.int64(3), extra=True) == "first other part3"


def test_defines_from_the_command_line():
    settings = ["a=2", 'b=["x", "y"]', "c=taylor", "d"]
    assert parse_defines(settings) == {"a": 2, "b": ["x", "y"], "c": "taylor", "d": True}
    with pytest.raises(jd.ModelError, match="NAME=VALUE"):
        parse_defines(["=2"])


def test_bad_defines(expanded):
    with pytest.raises(jd.ModelError, match="Did you mean 'rule'"):
        expanded("@#define rule = 1", rulle=2)
    with pytest.raises(jd.ModelError, match="a number, a string or a list"):
        expanded("@{rule}", rule={})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n@#if 1\n", "line 2: This has no @#endif"),
        ("@#for i in 1:2\n@#endif", "belongs to no open"),
        ("@#if 1\n@#else\n@#else\n@#endif", "after the @#else"),
        ("@#defin x = 1", "Did you mean 'define'"),
        ("a @{x} b", "Unknown macro variable 'x'"),
        ("a @{1", "no closing brace"),
        ("@{[1][2]}", "an index runs from 1 to 1"),
        ("@{1/0}", "has no value"),
        ('@#if "a"\n@#endif', "must be true, false or a number"),
        ('@#error "no " + "rule"', "no rule"),
        ('@#include "gone.mod"', "no file 'gone.mod'"),
        ('@#include "m.mod"', "over 20 deep"),
        ("@#if 1\n" * 60 + "x\n" + "@#endif\n" * 60, "nested over 50 deep"),
        ("@#define f(x) = f(x)\n@{f(1)}", "nested over 100 deep"),
        ("@{1:1e12}", "over 1,000,000 steps"),
        ("@#define a = [1]\n@#for i in 1:90\n@#define a = [a, a]\n@#endfor", "over 1,000,000 steps"),
        ('@#define s = "x"\n@#for i in 1:90\n@#define s = s + s\n@#endfor', "over 1,000,000 steps"),
        ("@#for i in 1:9000\n" + "x" * 1000 + "\n@#endfor", "over 5,000,000 characters"),
    ],
    ids=lambda value: value[-25:],
)
def test_errors_and_limits(expanded, text, message):
    with pytest.raises(jd.ModelError, match=re.escape(message)):
        expanded(text)
