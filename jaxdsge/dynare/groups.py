"""Dynare's shock_groups."""

import re
from collections.abc import Sequence

from jaxdsge.dynare.reader import ModFile
from jaxdsge.dynare.statements import Statement
from jaxdsge.errors import unknown_name

_GROUP = re.compile(r"""(?:'([^']+)'|"([^"]+)"|(\w+))\s*=([\w\s,]+)""")
_CHOSEN = re.compile(r"\buse_shock_groups\s*=\s*(\w+)", re.IGNORECASE)


def shock_groups(file: ModFile, statements: Sequence[Statement]) -> dict[str, tuple[str, ...]]:
    """The set that the first `use_shock_groups` names, or else the one without a name, or else the first."""
    sets = {}
    for block in (statement for statement in statements if statement.kind == "shock_groups"):
        name = file.options(block).get("name")
        sets[name.text if name else "default"] = dict(_group(file, line) for line in block.body)
    for statement in statements:
        if statement.kind.endswith("decomposition") and (chosen := _CHOSEN.search(statement.text)):
            if chosen[1] not in sets:
                problem = unknown_name("shock_groups", chosen[1], sets)
                raise file.source.error(statement.start + chosen.start(1), problem)
            return sets[chosen[1]]
    return sets.get("default") or next(iter(sets.values()), {})


def _group(file: ModFile, line: Statement) -> tuple[str, tuple[str, ...]]:
    if not (match := _GROUP.fullmatch(line.text.strip())):
        raise file.source.error(line.start, "Write each group as `supply = e_a, e_b;`.")
    shocks = tuple(re.findall(r"\w+", match[4]))
    for name in shocks:
        if file.kinds.get(name) != "varexo":
            raise file.source.error(line.start, unknown_name("shock", name, file.names("varexo")))
    return match[1] or match[2] or match[3], shocks
