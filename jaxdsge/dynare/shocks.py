"""The blocks that give the shocks' covariances, and the paths of varexo_det."""

import re

from jaxdsge import matlab
from jaxdsge.dynare.calibration import Value
from jaxdsge.dynare.dated_values import dated_values
from jaxdsge.dynare.reader import ModFile, Note
from jaxdsge.dynare.statements import Statement
from jaxdsge.dynare.workspace import Workspace
from jaxdsge.matlab import MatlabError

_DETERMINISTIC = re.compile(r"(periods|values|add|multiply)\b", re.IGNORECASE)


def refuse_skewness(file: ModFile, line: Statement) -> None:
    if re.match(r"skew\s+\w", line.text, re.IGNORECASE):
        raise file.source.error(line.start, "skew is not supported: shocks are symmetric here. Remove it.")


def read_shocks(workspace: Workspace, block: Statement) -> None:
    file = workspace.file
    calibration, given = file.calibration, file.options(block)
    if "overwrite" in given and "learnt_in" not in given:
        calibration.sds, calibration.comovements, file.known_paths = {}, {}, {}
    selected = None
    for line in _without_paths(workspace, block):
        refuse_skewness(file, line)
        node = file.parse("shock", line)
        tokens = [child for child in node.children if isinstance(child, str)]
        names = tuple(file.declared(name, "shock", "varexo", "var", "varexo_det") for name in tokens)
        if node.data == "select":
            selected = names[0]
            continue
        value = workspace.value(node.children[-1])
        if node.data == "correlation":
            calibration.comovements[tuple(sorted(names))] = ("correlation", value)
        elif node.data != "stderr":
            calibration.set_covariance(names[0], names[-1], value)
        elif selected:
            calibration.sds[selected] = value._replace(number=abs(value.number))
        else:
            raise file.source.error(line.start, "Name the shock first, as in `var e; stderr 0.01;`.")


def read_mshocks(workspace: Workspace, block: Statement) -> None:
    if "overwrite" in workspace.file.options(block):
        workspace.file.known_paths = {}
    _without_paths(workspace, block)


def _without_paths(workspace: Workspace, block: Statement) -> list[Statement]:
    """Read the paths of varexo_det, and return the lines that give no path."""
    is_news = re.search(r"\blearnt_in\s*=\s*+(?!1\b)", block.text)  # which only perfect foresight takes in
    file, others = workspace.file, []
    for i, line in enumerate(block.body):
        if not _DETERMINISTIC.match(line.text):
            others.append(line)
        elif line.word.lower() == "periods":
            name = block.body[i - 1].text.split()[-1] if i else "a shock"
            if is_news or file.kinds.get(name) != "varexo_det":
                file.notes.append(
                    Note(line.start, f"skipped the path of {name}, which is for perfect foresight")
                )
                continue
            entry = block._replace(body=block.body[i - 1 : i + 2])
            usual = (
                file.calibration.values.get(name, Value(0.0, 0)).number if block.kind == "mshocks" else 1.0
            )
            paths = dated_values(file, entry, "varexo_det", workspace.with_declared_names)
            file.known_paths |= {key: value * usual for key, value in paths.items()}
            file.read_for_forecast.add(block.start)
    return others


def read_sigma_e(workspace: Workspace, statement: Statement) -> None:
    """The shocks' covariance matrix, by its upper or its lower triangle."""
    file, text = workspace.file, statement.text.partition("[")[2].rpartition("]")[0]
    shocks, rows = file.names("varexo"), []
    for row in filter(str.strip, text.replace("...", " ").replace("\n", " ").split(";")):
        try:
            cells = workspace.with_declared_names(statement._replace(text=f"[{row}]"))
        except MatlabError as error:
            raise file.source.error(statement.start, f"Sigma_e has no value. {error.reason}") from None
        rows.append(matlab.numeric(cells).ravel())
    lengths, rising = [len(row) for row in rows], list(range(1, len(shocks) + 1))
    if lengths not in (rising, rising[::-1]):
        raise file.source.error(
            statement.start, f"Sigma_e must be the upper or lower triangle for {len(shocks)} shock(s)."
        )
    for i, numbers in enumerate(rows):
        for other, number in zip(shocks if lengths == rising else shocks[i:], numbers, strict=False):
            file.calibration.set_covariance(shocks[i], other, Value(float(number), statement.start))
