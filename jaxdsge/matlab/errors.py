"""MATLAB text with its origin, the errors that point into it, and the interpreter's limits."""

from collections.abc import Callable
from typing import NamedTuple

from jaxdsge.errors import ModelError

MAX_STEPS = 2_000_000  # of one run; a step is one operation, or 50 elements of its result
MAX_ELEMENTS = 5_000_000  # of one array
MAX_TRACED_ELEMENTS = 10_000  # of an array that depends on estimated parameters
MAX_NESTING = 50  # of brackets and blocks in the text
MAX_CALL_DEPTH = 30
MAX_FILE_BYTES = 50_000_000

# From an offset in the text and a message to the full message, or to an error that carries it.
Locate = Callable[[int, str], str | Exception]


class MatlabError(ModelError):
    """An error that MATLAB would raise too, and that `try` therefore catches.

    `reason` is the message without its place. The interpreter adds the place to an error that has none.
    """

    def __init__(self, reason: str, identifier: str = "") -> None:
        super().__init__(reason)
        self.reason, self.identifier, self.is_located = reason, identifier, False


class UnsupportedError(MatlabError):
    """The code is outside the subset or past a limit. MATLAB might run it, so `try` does not catch this."""


class Code(NamedTuple):
    text: str
    name: str = "MATLAB code"
    locate: Locate | None = None

    def place(self, error: MatlabError, at: int) -> MatlabError:
        """Give `error` its file, line and caret, unless it has them."""
        if not error.is_located:
            error.args, error.is_located = (str((self.locate or self._show)(at, error.reason)),), True
        return error

    def _show(self, at: int, message: str) -> str:
        first = max(self.text.rfind("\n", 0, at) + 1, at - 70)
        line = self.text[first : at + 40].partition("\n")[0]
        shown = "".join(c if c.isprintable() else " " for c in line).rstrip()
        number = self.text.count("\n", 0, at) + 1
        return f"{self.name}, line {number}: {message}\n    {shown}\n    {' ' * (at - first)}^"


def check_size(rows: float, columns: float = 1, limit: int = MAX_ELEMENTS) -> None:
    """To be called before an array is made."""
    if not max(rows, 1) * max(columns, 1) <= limit:
        raise UnsupportedError(f"This array would have over {limit:,} elements, the limit.")
