"""Python's end of two pipes and some shared memory, with julia/src/channel.jl at the other.

Python asks, and Julia answers. A message begins with two int64: a function's number and a count of rows, which lie in
the shared memory; or 0 and a count of bytes, which follow as text.
"""

import contextlib
import ctypes
import json
import mmap
import os
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from gss.compiler.printers.julia_source import string_literal
from gss.errors import InputError

MEMORY_BYTES = 1 << 20  # rows go in its first half, and come back in its second
_TEXT = 0
_HEADER = struct.Struct("=qq")
_NAN_BYTE = 0xFF  # eight of them are a NaN
_NUMBER_BYTES = 8
_POINTER = ctypes.c_size_t  # Numba passes an address as a whole number
_TRANSFER = ctypes.CFUNCTYPE(ctypes.c_ssize_t, ctypes.c_int, _POINTER, ctypes.c_size_t)
_alive: list[Any] = []  # what compiled programs point to, since they may outlast their domain


class Channel:
    def __init__(self, requests: int, replies: int, memory_file: int) -> None:
        """All three are file descriptors."""
        self.requests, self.replies = requests, replies
        self._memory = mmap.mmap(memory_file, MEMORY_BYTES)
        self._addresses: dict[int, int] = {}
        # XLA may call from several threads. Python's plain locks work on every system, and need no interpreter.
        self._lock = ctypes.CFUNCTYPE(_POINTER)(("PyThread_allocate_lock", ctypes.pythonapi))()
        waiting = ctypes.CFUNCTYPE(ctypes.c_int, _POINTER, ctypes.c_int)
        self._acquire = waiting(("PyThread_acquire_lock", ctypes.pythonapi))
        self._release = ctypes.CFUNCTYPE(None, _POINTER)(("PyThread_release_lock", ctypes.pythonapi))

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        self._acquire(self._lock, 1)
        try:
            yield
        finally:
            self._release(self._lock)

    def ask(self, text: str) -> str:
        """Julia's answer. Raises EOFError once it has gone."""
        content = text.encode()
        message = _HEADER.pack(_TEXT, len(content)) + content
        with self.locked():
            with contextlib.suppress(BrokenPipeError):
                while message:
                    message = message[os.write(self.requests, message) :]
            _, size = _HEADER.unpack(self._read(_HEADER.size))
            return self._read(size).decode(errors="replace")

    def _read(self, size: int) -> bytes:
        content = b""
        while len(content) < size:
            if not (part := os.read(self.replies, size - len(content))):
                raise EOFError
            content += part
        return content

    def address(self, number: int, inputs: int, outputs: int) -> int:
        """Of Julia's function `number` as an external step, on rows of these lengths. NaN once Julia has gone."""
        if number not in self._addresses:
            compiled = self._compiled(number, inputs * _NUMBER_BYTES, outputs * _NUMBER_BYTES)
            _alive.append((self, compiled))
            self._addresses[number] = compiled.address
        return self._addresses[number]

    def _compiled(self, number: int, input_bytes: int, output_bytes: int) -> Any:
        import numba  # which takes a moment, and which most domains never need

        libc = ctypes.CDLL(None)
        read, write = _TRANSFER(("read", libc)), _TRANSFER(("write", libc))
        copy = ctypes.CFUNCTYPE(_POINTER, _POINTER, _POINTER, ctypes.c_size_t)(("memcpy", libc))
        fill = ctypes.CFUNCTYPE(_POINTER, _POINTER, ctypes.c_int, ctypes.c_size_t)(("memset", libc))
        requests, replies, header_bytes = self.requests, self.replies, _HEADER.size
        lock, acquire, release = self._lock, self._acquire, self._release
        asked = ctypes.addressof(ctypes.c_char.from_buffer(self._memory))
        answered = asked + MEMORY_BYTES // 2
        most_rows = MEMORY_BYTES // 2 // max(input_bytes, output_bytes)
        if not most_rows:
            raise InputError(f"A state of {output_bytes // _NUMBER_BYTES:,} numbers is too long. Use a smaller one.")

        def step(count: int, inputs: int, outputs: int) -> None:
            header = np.empty(2, np.int64)
            acquire(lock, 1)
            for first in range(0, count, most_rows):
                rows = min(most_rows, count - first)
                header[0], header[1] = number, rows
                copy(asked, inputs + first * input_bytes, rows * input_bytes)
                write(requests, header.ctypes.data, header_bytes)
                received = -1
                while received < 0:  # a signal has interrupted it
                    received = read(replies, header.ctypes.data, header_bytes)
                if received:
                    copy(outputs + first * output_bytes, answered, rows * output_bytes)
                else:
                    fill(outputs + first * output_bytes, _NAN_BYTE, rows * output_bytes)
            release(lock)

        return numba.cfunc(numba.void(numba.int64, numba.intp, numba.intp))(step)


def value_of(answer: str) -> Any:
    """What Julia's `Serving.answer` holds. An error is raised as InputError."""
    content = json.loads(answer)
    if "error" in content:
        raise InputError(content["error"])
    return content["value"]


def literal(value: Any) -> str:
    """A Julia expression for a value such as a suite file holds. Text stays text."""
    if isinstance(value, np.ndarray | np.generic):
        return literal(value.tolist())
    if isinstance(value, str):
        return string_literal(value)
    if isinstance(value, dict):
        entries = ", ".join(f"{string_literal(str(key))} => {literal(entry)}" for key, entry in value.items())
        return f"Dict{{String,Any}}({entries})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    if value is None:
        return "nothing"
    if isinstance(value, int | float):
        return json.dumps(value).replace("Infinity", "Inf")
    raise InputError(f"{value!r} cannot be passed to Julia. Use numbers, text, and lists or tables of those.")
