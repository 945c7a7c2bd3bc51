"""Refusing sizes that would take more memory than any real use does, before anything is allocated."""

import gss
from gss.errors import CannotRun

MOST_BYTES = 16 * 2**30
_BYTES_PER_NUMBER = 4
_COPIES_OF_SEQUENCES, _COPIES_OF_STATES = 16, 4  # about how many an iteration holds at once, its bank included
_LEAST_SEQUENCES = 1024  # the bank has at least this many times four
_ACCOUNT = 4  # numbers that a rollout carries beside its state


def rollout_numbers(domain: gss.Domain, steps: int, rollouts: int, scenarios: int) -> int:
    """About how many numbers an iteration of the sampling optimiser holds."""
    sequences = _COPIES_OF_SEQUENCES * steps * domain.actions.dim * max(rollouts, _LEAST_SEQUENCES)
    states = _COPIES_OF_STATES * rollouts * scenarios * (domain.state_dim + _ACCOUNT)
    return sequences + states + steps * scenarios * domain.noise_dim


def check_memory(numbers: float, advice: str = "Lower them.") -> None:
    """Refuse a planner that holds so many `numbers`, with `advice` on which sizes to lower."""
    needed = _BYTES_PER_NUMBER * numbers
    if needed > MOST_BYTES:
        raise CannotRun(
            f"These sizes need about {needed / 2**30:,.0f} GB, and the limit is {MOST_BYTES // 2**30} GB. {advice}"
        )
