"""Keeping one user's runs off each other's cores, locally and on a cluster's hosts. This module never imports JAX."""

import getpass
import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

import filelock


def claim(core: int, claims: ExitStack) -> bool:
    """Hold `core` until `claims` is closed or the process ends. False if another run holds it."""
    try:
        path = Path(tempfile.gettempdir(), f"gss-bench-{_user()}-core-{core}.lock")
        claims.enter_context(filelock.FileLock(path, timeout=0, thread_local=False))
    except filelock.Timeout:
        return False
    except OSError:  # with nowhere to keep a claim, no run has one
        pass
    return True


def is_held(core: int) -> bool:
    """Whether any run holds `core`."""
    with ExitStack() as claims:
        return not claim(core, claims)


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return str(os.getuid())
