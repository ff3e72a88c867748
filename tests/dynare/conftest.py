import warnings
from pathlib import Path

import pytest

import jaxdsge as jd


@pytest.fixture(scope="session")
def files():
    return Path(__file__).parent / "files"


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Load a model from its text, with other files beside it; its notes are left to the test to check."""

    def load(text, defines=None, beside=None):
        folder = tmp_path_factory.mktemp("mod")
        for name, content in {"m.mod": text, **(beside or {})}.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jd.JaxdsgeWarning)
            return jd.load_mod(folder / "m.mod", defines)

    return load
