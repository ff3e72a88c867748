"""The manual's code runs, its links lead somewhere, and it lists the whole interface."""

import re
from pathlib import Path

import pytest

import jaxdsge as jd

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore::jaxdsge.errors.JaxdsgeWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda page: page.stem)
@pytest.mark.slow
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "page"}
    for number, block in enumerate(code_of(page), 1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), names)
    assert names["jd"] is jd


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_api_page_lists_every_public_name():
    listed = set(re.findall(r"`(?:jd\.)?(\w+)", (ROOT / "docs" / "api.md").read_text()))
    public = {name: getattr(jd, name) for name in jd.__all__}
    for namespace in [value for value in public.values() if hasattr(value, "__all__")]:
        public |= {name: getattr(namespace, name) for name in namespace.__all__}
    assert sorted(public.keys() - listed) == []
