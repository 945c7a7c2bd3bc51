"""Knowing how much more work fits before a deadline."""

import time

FINISH = 0.97  # the share of a budget that planners aim to use


class Cost:
    """The seconds that one unit of a job takes. It rises quickly and falls slowly, but one stall is not believed."""

    def __init__(self, seconds: float = 1.0) -> None:
        self.seconds = seconds

    def observe(self, seconds: float) -> None:
        self.seconds += (0.5 if seconds > self.seconds else 0.25) * (min(seconds, 2 * self.seconds) - self.seconds)

    def batch(self, deadline: float) -> int:
        """How many units to do before looking at the clock again; 0 once none fits."""
        fitting = (deadline - time.perf_counter()) / self.seconds
        return 0 if fitting < 1 else max(1, int(0.7 * fitting))
