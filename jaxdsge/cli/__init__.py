"""The `jaxdsge` command. Each subcommand is a module with `add_arguments(parser)` and `run(args)`.

They load what they need only inside `run` (the names of `jaxdsge` load on first use), so that `--help`
answers at once and devices can be chosen first.
"""

import argparse
import codecs
import difflib
import gc
import importlib
import io
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from jaxdsge import __version__
from jaxdsge.cli.commands import COMMANDS, examples_of, overview
from jaxdsge.cli.options import given, note_given
from jaxdsge.errors import JaxdsgeError, JaxdsgeWarning
from jaxdsge.progress import silenced, working

_EPILOG = """A MODEL is a Dynare .mod file, a Python file or a shipped model such as an_schorfheide.
A RUN is a saved estimation, such as the folder save, or a MODEL at its declared values.
`jaxdsge COMMAND --help` gives a command's options and an example."""
_DYNARE_OPTIONS = {
    "datafile": "--data",
    "mh_replic": "--iterations",
    "mh_nblocks": "--chains",
    "mh_jscale": "--scale",
    "mode_file": "--mode-start",
}


def main(argv: Sequence[str] | None = None) -> int:
    if argv is not None:
        return _run(list(argv))
    # Imports and tracing make millions of objects that stay, and Python would search them again and again.
    gc.set_threshold(100_000, 20, 100)
    try:
        return _run(sys.argv[1:])
    finally:
        gc.freeze()  # and several times more as it exits


def parse(words: list[str]) -> argparse.Namespace:
    """The arguments, with the command's `_run`. Only the module of the command that is named is loaded."""
    as_written = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        "jaxdsge", "jaxdsge COMMAND [options]", overview(), _EPILOG, formatter_class=as_written
    )
    parser.add_argument("--version", action="version", version=f"jaxdsge {__version__}")
    commands = parser.add_subparsers(prog="jaxdsge", metavar="COMMAND", required=True, help=argparse.SUPPRESS)
    for name, (arguments, summary, _) in COMMANDS.items():
        usage = f"jaxdsge {name} {arguments} [options]"
        command = commands.add_parser(
            name, usage=usage, description=summary, allow_abbrev=False, formatter_class=as_written
        )
        if words[:1] == [name]:
            module = importlib.import_module(f"jaxdsge.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(_run=module.run)
            command.epilog = "\n\n".join(filter(None, [command.epilog, examples_of(name)]))
    if not words:
        parser.exit(2, parser.format_help())
    if words[0] not in COMMANDS and not words[0].startswith("-"):
        is_model = words[0].endswith((".mod", ".py"))
        hint = f" Try `jaxdsge estimate {words[0]}`." if is_model else _nearest(words[0], COMMANDS)
        parser.error(f"there is no command {words[0]!r}.{hint} `jaxdsge --help` lists the commands.")
    args, unknown = parser.parse_known_args(words)
    if unknown:
        command = commands.choices.get(words[0], parser)
        word = unknown[0].partition("=")[0]
        hint = _nearest(_DYNARE_OPTIONS.get(word.lstrip("-"), word), command._option_string_actions)
        command.error(f"unrecognized arguments: {' '.join(unknown)}.{hint} --help lists the options.")
    note_given(commands.choices[words[0]], words[1:], args)
    return args


def _nearest(word: str, known: Iterable[str]) -> str:
    return "".join(f" Did you mean {name}?" for name in difflib.get_close_matches(word, list(known), 1, 0.7))


def _run(words: list[str]) -> int:
    # Windows encodes redirected output in a code page, which a name or a path may not fit.
    if isinstance(sys.stdout, io.TextIOWrapper) and codecs.lookup(sys.stdout.encoding).name != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")
    args = parse(words)
    try:
        with warnings.catch_warnings(), silenced(bool(given(args, ["quiet"]))), working(words[0]):
            _show_own_warnings_plainly()
            return args._run(args) or 0
    except (JaxdsgeError, OSError) as error:
        print(f"jaxdsge: error: {error}", file=sys.stderr)
        if isinstance(error, PermissionError) and sys.platform == "win32":
            print("If that file is open in another program, close it and try again.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("jaxdsge: interrupted", file=sys.stderr)
        return 130


def _show_own_warnings_plainly() -> None:
    default = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *more: Any, **named: Any) -> None:
        if issubclass(category, JaxdsgeWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            default(message, category, *more, **named)

    warnings.showwarning = show
