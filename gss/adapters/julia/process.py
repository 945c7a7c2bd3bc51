"""The process in which Julia's models run. Called from XLA's threads, a Julia in this process would deadlock.

One serves all the models of this process. It shares our cores, and ends when we do.
"""

import ctypes
import functools
import os
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import psutil

from gss.adapters.julia import installation
from gss.adapters.julia.channel import MEMORY_BYTES, Channel, value_of
from gss.errors import InputError

# Linux ends Julia when the thread that started it ends, so it is started by one that lasts.
_STARTER = ThreadPoolExecutor(1, "gss-julia-starter")
_EXIT_SECONDS = 5  # between the closing of its pipes and its end
_STANDARD_ERROR = 2


class Process:
    def __init__(self) -> None:
        self._memory = tempfile.TemporaryFile()  # noqa: SIM115, as it lasts as long as we do
        self._memory.truncate(MEMORY_BYTES)
        # Compiled code holds the numbers of these descriptors, so each start of Julia puts its pipes under them.
        requests, replies = os.open(os.devnull, os.O_WRONLY), os.open(os.devnull, os.O_RDONLY)
        self.channel = Channel(requests, replies, self._memory.fileno())
        self._julia: subprocess.Popen[Any] | None = None
        self._loaded: dict[str, Any] = {}  # what each expression that loaded a model gave
        self._cpu_seconds = 0.0

    def load(self, expression: str) -> Any:
        """`evaluate` an expression that loads a model, and again whenever Julia is started anew."""
        self.revive()
        self._loaded[expression] = self.evaluate(expression)
        return self._loaded[expression]

    def evaluate(self, expression: str) -> Any:
        """Its value in Julia's module Serving."""
        assert self._julia
        try:
            return value_of(self.channel.ask(expression))
        except EOFError:
            with suppress(subprocess.TimeoutExpired):
                self._julia.wait(_EXIT_SECONDS)
            self._stop()
            raise InputError(
                f"The process of {self._executable} ended with status {self._julia.returncode}. Julia's own message, "
                "if it gave one, is above. Check the model for a crash or a call of `exit`."
            ) from None
        except KeyboardInterrupt:  # the answer would be taken for that of the next question
            self._stop()
            raise

    def revive(self) -> None:
        """Start Julia, unless it is running. A model whose files have changed meanwhile is not served again."""
        if self._julia and self._julia.poll() is None:
            return
        self._start()
        for expression, facts in self._loaded.items():
            with suppress(InputError):
                if self.evaluate(expression) != facts:
                    self.evaluate(f"withdraw({facts['functions']['initial'][0]})")

    def cpu_seconds(self) -> float:
        """That Julia has used. Only differences have a meaning."""
        with suppress(OSError, psutil.Error):
            if self._julia:
                self._cpu_seconds = _cpu_seconds_of(self._julia.pid)
        return self._cpu_seconds

    def _start(self) -> None:
        if os.name != "posix":
            raise InputError("A model in Julia needs Linux or macOS. On Windows, use WSL.")
        if (julia := installation.any_julia()) is None:
            raise InputError(f"There is no Julia. Put Julia 1.10 or later on PATH. Or: {installation.ADVICE}")
        self._executable = julia.executable
        their_requests, requests = os.pipe()
        replies, their_replies = os.pipe()
        theirs = their_requests, their_replies, self._memory.fileno()
        script = installation.PACKAGE / "scripts" / "serve.jl"
        command = [julia.executable, *options(julia), str(script), *map(str, (*theirs, MEMORY_BYTES))]
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": _STANDARD_ERROR, "pass_fds": theirs}
        try:
            # In a process group of its own, it leaves Ctrl-C to us.
            self._julia = _STARTER.submit(lambda: subprocess.Popen(command, process_group=0, **streams)).result()
            with self.channel.locked():
                os.dup2(requests, self.channel.requests, inheritable=False)
                os.dup2(replies, self.channel.replies, inheritable=False)
        except OSError as error:
            raise InputError(f"Cannot start {julia.executable} ({error.strerror}). Install Julia again.") from error
        finally:
            for descriptor in (their_requests, requests, replies, their_replies):
                os.close(descriptor)

    def _stop(self) -> None:
        assert self._julia
        self._julia.kill()
        self._julia.wait()


def options(julia: installation.Installation) -> list[str]:
    """Of Julia's command line, for running models."""
    return ["--startup-file=no", "--threads=1", *([f"--project={julia.project}"] if julia.project else [])]


@functools.cache
def shared() -> Process:
    return Process()


def is_in_use() -> bool:
    return shared.cache_info().currsize > 0


def cpu_seconds() -> float:
    """That the models' process has used, if there is one. A planner's time on the processor includes it."""
    return shared().cpu_seconds() if is_in_use() else 0.0


def _cpu_seconds_of(pid: int) -> float:
    """By its own clock where there is one, since psutil counts in ticks of 10 ms."""
    clock = ctypes.c_int()
    if (find_clock := _clock_finder()) and find_clock(pid, ctypes.byref(clock)) == 0:
        return time.clock_gettime(clock.value)
    return sum(psutil.Process(pid).cpu_times()[:2])


@functools.cache
def _clock_finder() -> Any:
    return getattr(ctypes.CDLL(None), "clock_getcpuclockid", None)
