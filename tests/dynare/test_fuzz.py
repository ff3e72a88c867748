"""Any text gives a model or an error that names the file; nothing else may come out."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import jaxdsge as jd
from jaxdsge.dynare.commands import KEYWORDS

EXAMPLES = int(os.environ.get("JAXDSGE_FUZZ_EXAMPLES", "80"))
SEEDS = [
    re.findall(r"\s*(?:@#\w+|[\w.]+|\S)", re.sub(r"//.*|/\*[^*]*\*/", "", path.read_text()))
    for path in sorted((Path(__file__).parent / "files").glob("*.mod"))
]
SYMBOLS = [*"()[]{},;=+-*/^#$%'\"\\:!<>.\n", "@{", "/*", "*/", "...", "@#else", "@#include", "end;", "\n@#"]
NUMBERS = ["0", "-1", "1e999", "1e-300", "1e300", "nan", "inf", "0.5", "999"]
words = st.sampled_from(SYMBOLS) | st.sampled_from(NUMBERS) | st.sampled_from(sorted(KEYWORDS))


def model_or_clear_error(load, text):
    try:
        assert isinstance(load(text), jd.Model)
    except jd.ModelError as error:
        assert "m.mod" in str(error)


@settings(max_examples=2 * EXAMPLES)
@given(st.sampled_from(SEEDS), st.randoms(use_true_random=True), st.lists(words, min_size=1, max_size=2))
def test_damaged_files(load, seed, random, insertions):
    tokens = list(seed)
    for word in insertions:
        at = random.randrange(len(tokens))
        numbers = [i for i, token in enumerate(tokens) if token.strip()[:1].isdigit()]
        if word in NUMBERS:
            tokens[random.choice(numbers)] = f" {word}"
        else:
            tokens[at : at + random.randrange(2)] = random.choice([[], [f" {word}"], [random.choice(seed)]])
    model_or_clear_error(load, "".join(tokens))


@settings(max_examples=EXAMPLES)
@given(st.binary(max_size=60) | st.text(max_size=60) | st.lists(words, max_size=12).map(" ".join))
def test_noise(load, text):
    model_or_clear_error(load, text)


macro_formulas = st.recursive(
    st.sampled_from([*NUMBERS, '"a"', '""', "true", "[]", "x", "(1, 2)", "[1, 2]"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [f"({{}} {symbol} {{}})" for symbol in "+ - * / ^ : | & && < == in ,".split()]
            + ["{}[{}]", "[{}, {}]", "!{}", "-{}", "(real) {}", "(bool) {}", "(string) {}", "min({}, {})"]
            + ["[{} for x in {}]", "[{} when {}]", "length({})", "floor({})", "sum({})", "gamma({})"]
        ),
        inner,
        inner,
    ),
    max_leaves=6,
)


@settings(max_examples=EXAMPLES)
@given(macro_formulas)
def test_macro_formulas(load, formula):
    model_or_clear_error(load, f"@#define x = 2\n// @{{{formula}}}")


arithmetic = st.recursive(
    st.integers(1, 9).map(lambda n: f"{n}.5"),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(["{}+{}", "{}-{}", "{}*{}", "{}/{}", "-{}", "({})", "({}^2)"]),
        inner,
        inner,
    ),
    max_leaves=8,
)


@settings(max_examples=40)
@given(arithmetic)
def test_precedence_is_that_of_ordinary_arithmetic(load, formula):
    expected = eval(re.sub(r"(\d\.5)", r"np.float64(\1)", formula).replace("^", "**"), {"np": np})
    if np.isfinite(expected):
        text = f"var y; varexo e; parameters a b; a = {formula}; b = @{{{formula}}}; model; y = e; end;"
        assert [p.value for p in load(text).parameters] == pytest.approx([expected] * 2)
