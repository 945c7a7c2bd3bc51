"""A user's planners, well and badly behaved."""

import ctypes
import os
import subprocess
import time
from pathlib import Path

import numpy as np


def wander(domain, scale=1.0):
    return lambda state, steps_left, rng: scale * rng.uniform(-1, 1, 1)


def slow_to_build(domain):
    time.sleep(1)
    return wander(domain)


def timed(domain, budget):
    def act(state, steps_left, rng):
        print("what a planner prints does not disturb the harness")
        time.sleep(budget)
        return [0.0]

    return act


def faulty(domain, fault, cure=""):
    """Fails if the first state is positive (seed 0, not seed 3), except in the warm-up or once `cure` exists."""

    class Faulty:
        episodes = 0

        def reset(self, seed):
            self.episodes += 1

        def act(self, state, steps_left):
            if self.episodes == 1 or steps_left < domain.horizon or state[0] < 0 or os.path.exists(cure):
                return [0.0]
            if fault == "crash":
                os._exit(3)
            if fault == "hang":
                ctypes.PyDLL(None).sleep(600)  # holds the interpreter's lock
            return {"nan": [np.nan], "bounds": [1.5]}[fault]

    return Faulty()


def unbuildable(domain, log):
    with open(log, "a") as file:
        file.write("built\n")
    raise RuntimeError("no licence")


def logged(domain, log, pause=0.0):
    """Plays as `wander` does, and notes each episode's process, parent, cores, source file and first state."""

    def act(state, steps_left, rng):
        if steps_left == domain.horizon:
            cores = "+".join(map(str, sorted(os.sched_getaffinity(0))))
            with open(log, "a") as file:
                file.write(f"{os.getpid()},{os.getppid()},{cores},{Path(__file__).parent},{state[0]}\n")
        time.sleep(pause)
        return rng.uniform(-1, 1, 1)

    return act


def stuck(domain, log):
    """Notes its own process and two that it has started, one of them in a session of its own."""
    children = [subprocess.Popen(["sleep", "60"], start_new_session=apart).pid for apart in (False, True)]

    def act(state, steps_left, rng):
        Path(log).write_text(" ".join(map(str, [os.getpid(), *children])))
        ctypes.PyDLL(None).sleep(600)

    return act


def peeking(domain):
    """Its action is 1 if it can see the domain's value."""
    return lambda state, steps_left, rng: [float(domain.value is not None)]


def one_step(domain, use):
    """Tries to bring the state to 0, by what `domain.step` or `domain.simulate` says of the action 0."""
    predict = getattr(domain, use)
    return lambda state, steps_left, rng: np.clip(-np.asarray(predict(state.astype("f"), np.zeros(1), None)), -1, 1)


def slow_to_compile(domain, seconds):
    pauses = [seconds]

    def act(state, steps_left, rng):
        time.sleep(pauses.pop() if pauses else 0)
        return [0.0]

    return act
