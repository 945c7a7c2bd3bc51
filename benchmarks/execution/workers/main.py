"""A worker process: `python -m benchmarks.execution.workers.main PARENT_PID CORE...`.

It reads pickled (job, seed) pairs from standard input, and answers with signs of life and then a `Reply`.
"""

import os
import pickle
import signal
import sys
from typing import Any

from benchmarks.execution import machine
from benchmarks.execution.workers import lifetime


def main() -> None:
    parent, *cores = map(int, sys.argv[1:])
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if machine.CAN_PIN:
        os.sched_setaffinity(0, cores)  # before any library starts threads, which inherit it
    lifetime.tie_to(parent)
    # The pipes are ours alone: what a planner prints goes to standard error, and it reads nothing.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def send(message: Any) -> None:
        pickle.dump(message, replies)
        replies.flush()

    from benchmarks.execution.workers.player import Player

    player = Player(send)
    try:
        sys.path += [entry for entry in pickle.load(requests) if entry not in sys.path]
        while True:
            send(player.play(*pickle.load(requests)))
    except (EOFError, BrokenPipeError):
        os._exit(0)


if __name__ == "__main__":
    main()
