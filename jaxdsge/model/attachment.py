"""What a model carries for the edges of the library, and never reads itself."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from jaxdsge.model.model import Model


@dataclasses.dataclass(frozen=True)
class Attachment:
    """That of a model written in Python. A .mod file's is a `FileOptions`, which `requests_of` opens."""

    notes: tuple[str, ...] = ()  # what the reader of a file skipped or changed, by line
    unmet_commands: tuple[str, ...] = ()  # those that cannot be run, each with its line and why

    def at_order(self, order: int) -> Self:
        """For the model that `with_order` returns."""
        return self


@functools.lru_cache(maxsize=64)
def with_attachment(model: "Model", attachment: Attachment) -> "Model":
    """The same object each time, so that its compiled code is found again."""
    return model if attachment == model.file_options else model.replace(file_options=attachment)
