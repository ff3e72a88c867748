import runpy
from pathlib import Path

import pytest

import jaxdsge as jd


@pytest.fixture(scope="session")
def files():
    return Path(__file__).parent / "files" / "runs"


@pytest.fixture(scope="session")
def tiny(files):
    return runpy.run_path(str(files / "tiny.py"))["model"]


@pytest.fixture(scope="session")
def data(files, tiny):
    return jd.load_data(files / "tiny.csv", tiny)
