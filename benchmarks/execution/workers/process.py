"""Watching over one worker process: starting it, noticing a crash or a hang, and ending it.

It imports JAX only for a job that needs Julia.
"""

import dataclasses
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import IO, Any, Literal, NamedTuple

import psutil

from benchmarks.execution import machine
from benchmarks.execution.messages import Job, Reply, failure

BEAT_SECONDS = 0.5  # a worker that is making decisions says so this often, or after each longer decision
_RECYCLE_BYTES = 2 << 30  # compiled code is never quite freed, so a worker this large is replaced between jobs
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "JULIA")
# Dask's nanny sets this for its workers. It makes each large allocation fault its pages in anew.
_SLOWING = "MALLOC_TRIM_THRESHOLD_"
_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGINT", "SIGHUP")
# Linux ends a worker when the thread that started it ends, so all are started by one that lasts.
_STARTER = ThreadPoolExecutor(1, "gss-bench-starter")


class Beat(NamedTuple):
    """A worker's sign of life, with the seconds that the next may take."""

    timeout: float
    during: Literal["set-up", "the warm-up", "a decision", "the adjustment"]
    finished: Reply | None = None  # an episode that is over, and stands even if the worker says no more


class Gone(Exception):
    """The worker has been closed or lost. Its episode is still to be played."""


class Worker:
    """A place to play episodes: some cores, perhaps a GPU, and a process that is started whenever one is needed."""

    def __init__(self, cores: list[int], gpu: str | None = None) -> None:
        self.cores, self.gpu = cores, gpu
        self._process: subprocess.Popen[bytes] | None = None
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._closed = False
        self._last_job: str | None = None
        self._for_julia: dict[str, str] = {}  # variables with which the process starts, once a job has needed them
        self.compiling: Job | None = None

    def play(self, job: Job, seed: int) -> Reply:
        """Blocks until the episode has a reply, whatever the planner does."""
        if job.key != self._last_job and self._memory() > _RECYCLE_BYTES:
            self._stop()
        if job.key != self._last_job and (needed := _variables_for_julia(job)) and needed != self._for_julia:
            self._for_julia = needed
            self._stop()
        self.compiling, self._last_job = job if job.key != self._last_job else None, job.key
        process = self._running()
        _send(process, (job, seed))
        message: Any = Beat(job.setup_timeout, "set-up")
        while isinstance(message, Beat):
            beat, message = message, self._receive(process, message.timeout + BEAT_SECONDS)
            if not (isinstance(message, Beat) and message.during == "the warm-up"):
                self.compiling = None
        if isinstance(message, Reply):
            reply = message
        else:
            reply = self._post_mortem(process, beat, hung=message is TimeoutError)
        reply.row.setdefault("hardware", machine.hardware())
        reply.row.setdefault("device", job.device)
        return reply

    def close(self) -> None:
        """End the process for good. Another thread's `play` raises `Gone`."""
        with self._lock:
            self._closed = True
        self._stop()

    def _receive(self, process: "subprocess.Popen[bytes]", timeout: float) -> Any:
        """The next message, or EOFError or TimeoutError. Counts short waits, so time spent suspended is left out."""
        for _ in range(int(timeout / BEAT_SECONDS) + 1):
            with suppress(queue.Empty):
                return self._replies.get(timeout=BEAT_SECONDS)
            if process.poll() is not None:  # a child of the planner's may be holding the pipe open
                return EOFError
        return TimeoutError

    def _post_mortem(self, process: "subprocess.Popen[bytes]", beat: Beat, hung: bool) -> Reply:
        if not hung:
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
        self._stop()
        if self._closed:
            raise Gone
        status = process.wait()
        cause = {-number.value: number.name for number in signal.Signals}.get(status, f"exit status {status}")
        if beat.finished:
            why = f"it took over {beat.timeout:g} s (`setup_timeout`)" if hung else "the worker crashed"
            killed = not hung and cause in _FROM_OUTSIDE
            return dataclasses.replace(beat.finished, unadjusted=why, killed=killed)
        in_setup = beat.during != "a decision"
        if hung:
            key = "setup_timeout" if in_setup else "timeout"
            error = f"The planner hung: {beat.during} took over {beat.timeout:g} s. If it needs longer, set `{key}`."
            return Reply(row=failure("timeout", error), in_setup=in_setup)
        hint = " The system may have run out of memory." if cause == "SIGKILL" else ""
        row = failure("error", f"The worker crashed during {beat.during} ({cause}).{hint}")
        return Reply(row=row, in_setup=in_setup, killed=cause in _FROM_OUTSIDE)

    def _memory(self) -> int:
        process = self._process
        with suppress(psutil.Error):
            return psutil.Process(process.pid).memory_info().rss if process else 0
        return 0

    def _running(self) -> "subprocess.Popen[bytes]":
        if self._process and self._process.poll() is not None:
            self._stop()
        with self._lock:
            if self._closed:
                raise Gone
            if self._process is None:
                self._process = _STARTER.submit(self._start).result()
                self._replies = queue.SimpleQueue()
                threading.Thread(target=_forward, args=(self._process.stdout, self._replies), daemon=True).start()
                _send(self._process, [entry for entry in sys.path if entry and type(entry) is str])  # no UserEntry
            return self._process

    def _start(self) -> "subprocess.Popen[bytes]":
        threads = str(len(self.cores))
        settings = {f"{library}_NUM_THREADS": threads for library in _THREAD_LIMITS}
        settings |= {"NPROC": threads, "VECLIB_MAXIMUM_THREADS": threads, "JAX_PLATFORMS": "cpu"}
        settings |= self._for_julia
        if self.gpu is not None:
            settings |= {"JAX_PLATFORMS": "cuda,cpu", "CUDA_VISIBLE_DEVICES": self.gpu}
        # -P: a file in the current folder hides none of our packages. Its own process group: Ctrl-C is the driver's.
        command = [
            sys.executable,
            "-P",
            "-u",
            "-m",
            "benchmarks.execution.workers.main",
            *map(str, [os.getpid(), *self.cores]),
        ]
        pipe = subprocess.PIPE
        group = 0 if os.name == "posix" else None
        inherited = {name: value for name, value in os.environ.items() if name != _SLOWING}
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=inherited | settings, process_group=group)

    def _stop(self) -> None:
        with self._lock:
            process, self._process = self._process, None
            if process is None:
                return
            if os.name == "posix":
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)  # with whatever the planner started
            process.kill()
            process.wait()
            with suppress(OSError):
                assert process.stdin
                process.stdin.close()


def _variables_for_julia(job: Job) -> dict[str, str]:
    """With which a worker must start, if this job's planner is to load Julia into it."""
    has_julia_model = any(path.suffix == ".jl" for path in job.files)
    if job.backend != "julia" and not (job.backend == "native" and has_julia_model):
        return {}
    from baselines.trees import julia_libraries, julia_setup

    executable = julia_setup.any_executable()
    return julia_libraries.environment(executable) if executable else {}


def _send(process: "subprocess.Popen[bytes]", message: Any) -> None:
    assert process.stdin
    with suppress(OSError, ValueError):  # a dead process is noticed by whoever waits for its answer
        process.stdin.write(pickle.dumps(message))
        process.stdin.flush()


def _forward(pipe: IO[bytes], replies: "queue.SimpleQueue[Any]") -> None:
    with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(pipe))
    replies.put(EOFError)
