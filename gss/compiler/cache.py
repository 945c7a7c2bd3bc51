"""Where things are kept between runs to save time. All of it may be deleted."""

import functools
import hashlib
import os
import tempfile
from contextlib import suppress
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


def keep(path: Path, content: bytes) -> None:
    """With its checksum after it, and whole or not at all, since other processes may be reading. It may fail."""
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            copy = Path(scratch, path.name)
            copy.write_bytes(content + hashlib.sha256(content).digest())
            copy.replace(path)


def recall(path: Path) -> bytes | None:
    """What `keep` has kept, unless it is missing or damaged."""
    with suppress(OSError):
        kept, size = path.read_bytes(), hashlib.sha256().digest_size
        if hashlib.sha256(kept[:-size]).digest() == kept[-size:]:
            return kept[:-size]
    return None


@functools.cache
def digest_of_sources(*folders: Path) -> str:
    """Changes with any byte of the Python and C files below the `folders`, as this process first finds them."""
    files = sorted(path for folder in folders for path in folder.rglob("*") if path.suffix in (".py", ".c", ".h"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
