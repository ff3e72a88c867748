"""Dynare's heteroskedastic_shocks, whose periods are rows of the data file."""

import collections
import functools
import itertools
import re
from collections.abc import Callable, Mapping

from jaxdsge.dynare.calibration import Value
from jaxdsge.dynare.reader import DatedSize, ModFile, Note
from jaxdsge.dynare.statements import Statement
from jaxdsge.dynare.syntax import Node
from jaxdsge.model.dataset import MAX_PERIODS
from jaxdsge.model.evaluation import quantity
from jaxdsge.model.expression import Scalar
from jaxdsge.model.namespaces import Namespace
from jaxdsge.model.scales import Scale
from jaxdsge.model.signatures import Quantity

_FORM = "Write each shock as `var e; periods 5:8 12; scales 2 10;`, or with `values` for standard deviations."
_ROWS = re.compile(r"([0-9]{1,9})(?:\s*:\s*([0-9]{1,9}))?[\s,]*")


def read_block(file: ModFile, block: Statement, evaluate: Callable[[Node], Value]) -> None:
    if "overwrite" in file.options(block):
        file.dated_sizes = []
    for first in range(0, len(block.body), 3):
        lines = block.body[first : first + 3]
        words = [line.word.lower() for line in lines]
        if words not in (["var", "periods", "scales"], ["var", "periods", "values"]):
            raise file.source.error(lines[0].start, _FORM)
        selected = file.parse("shock", lines[0])
        if selected.data != "select":
            raise file.source.error(lines[0].start, _FORM)
        shock, periods = file.declared(selected.children[0], "shock", "varexo"), spans(file, lines[1])
        sizes = [evaluate(file.parse("formula", part).children[0]) for part in entries(lines[2])]
        if len(sizes) != len(periods):
            raise file.source.error(
                lines[2].start,
                f"{shock} has {len(periods)} period(s) but {len(sizes)} {words[2]}. Give one for each.",
            )
        for rows, size in zip(periods, sizes, strict=True):
            file.dated_sizes.append(DatedSize(shock, rows, words[2] == "values", size))


def spans(file: ModFile, line: Statement) -> list[range]:
    text = line.text[len("periods") :].strip()
    found = [range(int(first), int(last or first) + 1) for first, last in _ROWS.findall(text)]
    if (
        _ROWS.sub("", text)
        or not found
        or not all(1 <= rows.start < rows.stop <= MAX_PERIODS + 1 for rows in found)
    ):
        raise file.source.error(
            line.start,
            f"These periods are rows of the data file, from 1 to {MAX_PERIODS:,}, as in `periods 5:8 12;`.",
        )
    return found


def entries(line: Statement) -> list[Statement]:
    """Parted by commas or spaces outside brackets."""
    depth, outside = 0, []
    for character in line.text:
        depth += (character == "(") - (character == ")")
        outside.append(character if depth <= 0 else "_")
    return [line.part(*match.span()) for match in re.finditer(r"[^\s,]+", "".join(outside))][1:]


def dated_scales(
    file: ModFile, sds: Mapping[str, Quantity], first_row: int
) -> tuple[list[Scale], dict[str, Quantity]]:
    """The scales, and the shocks' standard deviations. A shock that has only dated values gets one of 1."""
    if file.dated_sizes and not file.is_set("heteroskedastic_filter"):
        text = "heteroskedastic_shocks has no effect without the option heteroskedastic_filter, as in Dynare"
        file.notes.append(Note(file.dated_sizes[0].size.at, text, True))
        return [], dict(sds)
    shocks_by_rule = collections.defaultdict(list)
    for shock, sizes in _by_row(file, first_row).items():
        # Rows that follow each other with one size make one scale.
        for (_, is_value, size), run in itertools.groupby(
            enumerate(sorted(sizes)),
            lambda pair, sizes=sizes: (pair[1] - pair[0], *sizes[pair[1]]),  # type: ignore[misc]
        ):
            rows = [row for _, row in run]
            if is_value or sds[shock] != 0:
                shocks_by_rule[rows[0], rows[-1], size, sds[shock] if is_value else None].append(shock)
    scales = [
        Scale(
            tuple(shocks), (), first, last, functools.partial(_over, size, sd) if sd else size, only=sd == 0
        )
        for (first, last, size, sd), shocks in shocks_by_rule.items()
    ]
    return scales, {**sds, **{shock: 1.0 for scale in scales if scale.only for shock in scale.shocks}}


def _over(value: float, sd: Quantity, p: Namespace) -> Scalar:
    return value / quantity(sd, p)


def _by_row(file: ModFile, first_row: int) -> dict[str, dict[int, tuple[bool, float]]]:
    """A later line takes the place of an earlier one."""
    found: dict[str, dict[int, tuple[bool, float]]] = collections.defaultdict(dict)
    for shock, rows, is_value, size in file.dated_sizes:
        what = f"The {'value' if is_value else 'scale'} of {shock} in period {rows[0]}"
        if (number := file.calibration.number(size, what)) < 0:
            raise file.source.error(size.at, f"{what} is {number:g}. It cannot be negative.")
        for row in rows:
            if found[shock].get(row, (is_value,))[0] != is_value:
                raise file.source.error(
                    size.at, f"{shock} has a value and a scale in period {row}. Keep one."
                )
            found[shock][row] = is_value, number
        for row in range(rows.start, min(rows.stop, first_row)):
            del found[shock][row]  # it comes before the sample
        if found[shock].pop(first_row, None):
            text = f"as in Dynare, {shock} is not scaled in period {first_row}, where the filter starts"
            file.notes.append(Note(size.at, text, True))
    return found
