"""Ending a worker with its driver, and whatever a planner has started with its worker. Never imports JAX."""

import ctypes
import os
import signal
import sys
import threading
import time
import uuid
from contextlib import suppress

import psutil

_PR_SET_PDEATHSIG = 1
_MARK = "GSS_BENCH_WORKER"  # in the environment of all that a worker starts


def tie_to(driver: int) -> None:
    """Call it before any thread is started. On Linux it works even inside a compiled call that never returns."""
    if sys.platform == "linux":
        _signal_when_orphaned(signal.SIGKILL)
        if os.getppid() != driver:
            os._exit(1)
        _start_sweeper()
    elif sys.platform != "win32":
        threading.Thread(target=_watch, args=(driver,), daemon=True).start()


def _signal_when_orphaned(number: signal.Signals) -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, number)


def _watch(driver: int) -> None:
    while os.getppid() == driver:
        time.sleep(1)
    os.killpg(os.getpid(), signal.SIGKILL)


def _start_sweeper() -> None:
    """A killed worker can end nothing itself. So a process sleeps beside it, and does that afterwards."""
    worker = os.getpid()
    mark = os.environ[_MARK] = uuid.uuid4().hex
    if os.fork():
        return
    try:
        os.setpgid(0, 0)  # out of the group that the driver kills
        os.closerange(0, 3)  # or the driver would wait for the worker's pipes to close
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        _signal_when_orphaned(signal.SIGTERM)
        while os.getppid() == worker:
            signal.sigwait([signal.SIGTERM])
        _sweep(worker, mark)
    finally:
        os._exit(0)


def _sweep(group: int, mark: str) -> None:
    """Kill the worker's process group, and those of its descendants that have left it."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.pid != os.getpid() and process.environ().get(_MARK) == mark:
                process.kill()
