"""An option is honoured or refused, and no file of the user's is replaced unasked."""

import argparse
import collections
from collections.abc import Iterable
from pathlib import Path

from jaxdsge.errors import JaxdsgeError


def note_given(command: argparse.ArgumentParser, words: list[str], args: argparse.Namespace) -> None:
    """Record which options were written, since a value does not tell: it may be the default."""
    known = command._option_string_actions
    flags = [word.partition("=")[0] if word.startswith("--") else word[:2] for word in words]
    written = {known[flag]: flag for flag in flags if flag in known}
    counts = collections.Counter(known[flag] for flag in flags if flag in known)
    for action, flag in written.items():
        value = vars(args).get(action.dest)
        if "" in (
            value if isinstance(value, list) else [value]
        ):  # as from a shell's variable that is not set
            command.error(f"{flag} has an empty value. Give one, or leave it out.")
        if counts[action] > 1 and action.nargs in ("+", "*") and type(action) is argparse._StoreAction:
            command.error(f"{flag} is given twice. Write it once, with all of its values.")
    args._given = {action.dest: flag for action, flag in written.items()}


def given(args: argparse.Namespace, names: Iterable[str]) -> list[str]:
    """The flags, as the user wrote them, of those among these options that the command line holds."""
    return [args._given[name] for name in names if name in args._given]


def refuse(args: argparse.Namespace, names: Iterable[str], why: str, remedy: str = "Leave it out.") -> None:
    """End the command if it holds one of these options, which could have no effect."""
    for flag in given(args, names):
        raise JaxdsgeError(f"{flag} would have no effect: {why}. {remedy}")


def add_force_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--force", "--overwrite", action="store_true", help="replace the file if it exists")


def require_new(file: str | Path, replace: bool, option: str, flag: str = "--force") -> None:
    if Path(file).expanduser().exists() and not replace:
        raise JaxdsgeError(f"{file} exists. Choose another {option}, or replace it with {flag}.")
