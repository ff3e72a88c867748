"""Write docs/combinations.md from the table that also gives the refusals."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from jaxdsge.model.combinations import ALTERNATIVES, DATA, OF_A_MODEL, REFUSALS, RESULTS, Feature, Refusal

PAGE = Path(__file__).with_name("combinations.md")
LISTED = {*OF_A_MODEL, *RESULTS}
YES = "yes"
CODE = re.compile(r'model\.\w+(\(1\))?|--[a-z-]+( 1| posterior)?|\w+="\w+"|with_durations')

OPENING = """# Which features combine

<!-- `make api` writes this page from jaxdsge/model/combinations.py. -->

Most features of a model work with each other and with every result. The two tables show the exceptions,
and their numbers lead to the [reasons](#the-refusals). jaxdsge refuses each of these by name, with the
same reason.

| A cell that says | means |
| --- | --- |
| yes | the two work together |
| **no** | they are refused |
| without data | they give responses, moments and simulations, but nothing that filters data |
| mostly | they work together, but for the special case that the number leads to |
| either | one takes the other's place |"""

CLOSING = """\
A few more refusals depend on a model's equations or data, and are told where they belong: what the
[inversion and particle filters need](higher_order.md#estimation), a [series of a lower
frequency](mixed_frequencies.md) that would span a change in its own measurement, a [policy or durations
under constraints](constraints.md), and [comparisons of models](trends.md#the-constant-in-the-likelihood)
with a diffuse start.

## How this is checked

A seeded test gives a small New Keynesian model every pair of these features, and asks it for every
result. Paths must satisfy the equations, which the test solves by itself. Conditions must be met, and
parts must add up. The answer must stay the same in other units, in another order of declaration, and
beside anything that should not matter: an unobserved variable or unit root, a constraint that never
binds, a regime that changes nothing, scales of 1, or a higher order for linear equations.

Three things do differ, and rightly so.

- Random numbers follow the order of declaration. So a draw is another draw, and a simulated result moves
  within its Monte Carlo error.
- Above first order the filter is not Kalman's. A linear model there gives what the same filter gives at
  first order.
- A wide start, the constant in a diffuse likelihood, and the shares of correlated shocks depend by
  definition on how the model is written.

The test does not run the samplers or the search for a mode, which see only the likelihood. It matches
moments and responses in stationary linear models alone. Other tests cover the rest."""


def are_alternatives(first: Feature, second: Feature) -> bool:
    return (first, second) in ALTERNATIVES or (second, first) in ALTERNATIVES


def is_case_of(special: Feature, feature: Feature) -> bool:
    """Whether it is a special case that has no row or column of its own."""
    general = feature.with_implied if feature in OF_A_MODEL else {feature}
    return (
        special not in LISTED
        and not are_alternatives(special, feature)
        and bool(general & {*special.implies})
    )


def verdict(row: Refusal, first: Feature, second: Feature) -> str | None:
    """What this refusal means for the two."""
    own = first.with_implied | second.with_implied
    if row.applies_to(own):
        return "**no**"
    if row.applies_to(own | {DATA}):
        return "without data"

    def touches(side: Iterable[Feature], feature: Feature) -> bool:
        return any(each in feature.with_implied or is_case_of(each, feature) for each in side)

    orders = (first, second), (second, first)
    is_in_row = any(touches(row.first, one) and touches(row.second, other) for one, other in orders)
    return "mostly" if is_in_row else None


def cell(first: Feature, second: Feature) -> str:
    if first in OF_A_MODEL and (first in second.with_implied or second in first.with_implied):
        return ""
    if are_alternatives(first, second):
        return "either"
    verdicts = {number: verdict(row, first, second) for number, row in enumerate(REFUSALS, 1)}
    for word in ("**no**", "without data", "mostly"):
        if numbers := [str(number) for number, own in verdicts.items() if own == word]:
            return f"{word} ({', '.join(numbers)})"
    return YES


def is_exception(first: Feature, second: Feature) -> bool:
    return cell(first, second) not in (YES, "")


def columns_for_pairs() -> list[Feature]:
    """Few features, among which is one of each pair that is an exception."""
    left, chosen = {frozenset((a, b)) for a in OF_A_MODEL for b in OF_A_MODEL if is_exception(a, b)}, set()
    while left:
        chosen.add(best := max(OF_A_MODEL, key=lambda feature: sum(feature in pair for pair in left)))
        left = {pair for pair in left if best not in pair}
    return [feature for feature in OF_A_MODEL if feature in chosen]


def grid(rows: Sequence[Feature], columns: Sequence[Feature]) -> str:
    lines = [["", *(column.name for column in columns)], ["---"] * (1 + len(columns))]
    lines += [[row.name, *(cell(row, column) for column in columns)] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def listed(features: Iterable[Feature]) -> str:
    *others, last = (feature.name for feature in features)
    return f"{', '.join(others)} and {last}" if others else last


def refusals() -> Iterator[str]:
    yield "| | This | cannot be combined with | because | Instead |\n| --- | --- | --- | --- | --- |"
    for number, row in enumerate(REFUSALS, 1):
        first, second = (
            ", or<br>".join(feature.name for feature in side) for side in (row.first, row.second)
        )
        given = f"; together with {listed(row.only_with)}" if row.only_with else ""
        remedies = dict.fromkeys(feature.without for feature in (*row.first, *row.second) if feature.without)
        remedy = CODE.sub(r"`\g<0>`", "<br>".join(remedies)) or "Drop one of the two."
        yield f"| {number} | {first} | {second}{given} | {row.reason} | {remedy} |"


def paragraph(text: str) -> str:
    return textwrap.fill(text, 125, break_on_hyphens=False)


def page() -> str:
    minded = [feature for feature in OF_A_MODEL if any(is_exception(result, feature) for result in RESULTS)]
    # A special case needs no column where it fares as the general one does.
    distinct = [
        feature
        for feature in minded
        if not any(all(cell(r, feature) == cell(r, other) for r in RESULTS) for other in feature.implies)
    ]
    limited = [result for result in RESULTS if any(is_exception(result, feature) for feature in minded)]
    return (
        "\n\n".join(
            [
                OPENING,
                "## Features of a model",
                "Any two features that have no column work together.",
                grid(OF_A_MODEL, columns_for_pairs()),
                "## Results and estimators",
                paragraph(
                    f"These work with every feature: {listed(r for r in RESULTS if r not in limited)}."
                ),
                paragraph(
                    "The others are below. A feature that has no column works with all of them, but a "
                    "lower bound counts as a constraint, and an announced regime as a regime."
                ),
                grid(limited, distinct),
                "## The refusals",
                "\n".join(refusals()),
                CLOSING,
            ]
        )
        + "\n"
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
