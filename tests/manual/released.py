"""What a release's manual shows that a program can rely on: its code, its commands and its names.

At a release, run `python -m tests.manual.released . tests/manual/releases/VERSION`.
"""

import argparse
import importlib
import re
import shutil
import sys
from pathlib import Path

from jaxdsge import cli

RELEASES = Path(__file__).with_name("releases")
_BLOCK = re.compile(r"^```([\w -]+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_ENTRY = re.compile(r"^(###+) `([\w.]+)`\n(.*?)(?=^##|\Z)", re.DOTALL | re.MULTILINE)
_MEMBERS = re.compile(r"^(?:Attributes|Values|Properties.*):\n\n((?:- .*\n)+)", re.MULTILINE)


def blocks_of(text, kind):
    return [body for found, body in _BLOCK.findall(text) if found == kind]


def pages_of(root):
    return {page.stem: page for page in [root / "README.md", *sorted((root / "docs").glob("*.md"))]}


def known_flags():
    flags = set()
    for command in cli.COMMANDS:
        importlib.import_module(f"jaxdsge.cli.{command}").add_arguments(parser := argparse.ArgumentParser())
        flags.update(parser._option_string_actions)
    return flags


def _names_on_the_api_page(text):
    """Each by its full path, and with its signature if the page gives one."""
    for level, name, entry in _ENTRY.findall(text):
        if level == "###":
            path = owner = name
        else:
            path = f"{owner}.{name.rpartition('.')[2]}"
        signature = re.match(r"\n```text\n[\w.]+(\(.*?)\n```", entry, re.DOTALL)
        yield path + (" ".join(signature[1].split()) if signature else "")
        for line in "".join(_MEMBERS.findall(entry)).splitlines():
            yield from (f"{path}.{member}" for member in re.findall(r"`(\w+)", line.partition(": ")[0]))


def _commands(text):
    """Those in the prose too, unless they only name a command or stand for any."""
    lines = [line for block in blocks_of(text, "sh") for line in block.splitlines()]
    lines += re.findall(r"`(jaxdsge [a-z]+ (?!-|64-bit)[^`]*)`", text)
    return [line.partition(" #")[0].strip() for line in lines if line.startswith("jaxdsge ")]


def store(root, folder):
    """Keep each page's code, the files that it reads, and lists of all names, commands and flags."""
    folder.mkdir(parents=True)
    texts = {stem: page.read_text(encoding="utf-8") for stem, page in pages_of(root).items()}
    for stem, page in pages_of(root).items():
        kept = [b[0] for b in _BLOCK.finditer(texts[stem]) if b[1] in ("python", "python no-run", "pycon")]
        if kept:
            (folder / page.name).write_text("\n\n".join(kept) + "\n", encoding="utf-8", newline="\n")
        if page.with_suffix("").is_dir():
            shutil.copytree(page.with_suffix(""), folder / stem)
    whole = "\n".join(texts.values())
    names = list(_names_on_the_api_page(texts["api"]))
    listed = {name.partition("(")[0] for name in names} | {"jd.name"}  # which stands for any
    names += sorted(set(re.findall(r"\b(?:jd|jaxdsge)\.[\w.]*\w", whole)) - listed)
    flags = sorted(known_flags().intersection(re.findall(r"--[\w-]+", whole)))
    for name, lines in {"names": names, "commands": _commands(whole), "flags": flags}.items():
        text = "".join(f"{line}\n" for line in dict.fromkeys(lines))
        (folder / f"{name}.txt").write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    store(*map(Path, sys.argv[1:]))
