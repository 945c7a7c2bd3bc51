"""Where things are kept between runs to save time. All of it may be deleted."""

import os
from pathlib import Path

import platformdirs

NOWHERE = Path(os.devnull, "gss-bench")  # no folder can be made there, so each cache does without


def folder() -> Path:
    """The folder that GSS_BENCH_CACHE names, or else the user's own cache folder, or without a home `NOWHERE`."""
    try:
        named = os.environ.get("GSS_BENCH_CACHE") or platformdirs.user_cache_dir("gss-bench")
        return Path(named).expanduser().absolute()
    except RuntimeError:
        return NOWHERE
