"""Where downloads, and what JAX compiles for a command, are kept."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    return Path(os.environ.get("JAXDSGE_CACHE") or platformdirs.user_cache_dir("jaxdsge")).expanduser()
