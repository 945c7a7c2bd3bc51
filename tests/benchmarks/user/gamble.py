"""A user's domain whose mean return and exact value are known in closed form, with values good and bad."""

import os
import signal
import time
import traceback
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import norm

import gss

HORIZON, DISCOUNT, RUIN = 5, 0.7, 0.8
SURVIVAL = float(norm.cdf(RUIN))


def annuity(steps_left, metric):
    """The expected weight of the steps to come, each of which ends the episode with probability 1 - SURVIVAL."""
    ratio = SURVIVAL * (DISCOUNT if metric == "discounted" else 1.0)
    return (1 - ratio**steps_left) / (1 - ratio)


def mean_return(metric):
    """Under the action 0. The stake has mean 2, and a start is terminal as often as any other state."""
    return SURVIVAL * 2 * annuity(HORIZON, metric)


def _outside_jax(function):
    scalar = jax.ShapeDtypeStruct((), jnp.float32)
    return lambda s, steps_left: jax.pure_callback(function, scalar, s[0], vmap_method="expand_dims")


def _hang_if_told(stake):
    time.sleep(600 * Path(__file__).with_name("hang").exists())
    return np.zeros_like(stake)


def _die_once(stake):
    marker = Path(__file__).with_name("killed")
    if not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return np.zeros_like(stake)


def _unsolvable(s, steps_left):
    """Passes the domain's own validation, and fails when it is compiled, as a value that is solved on first use may."""
    if any(Path(frame.filename).name == "luck.py" for frame in traceback.extract_stack()):
        raise RuntimeError("no solution")
    return s[0]


def gamble(value="exact", metric="discounted"):
    """The state is a stake, which each step pays, and a die that ends the episode when it falls above RUIN."""
    values = {
        "none": None,
        "exact": lambda s, steps_left: s[0] * annuity(steps_left, metric),
        # It is not 0 in terminal states or at the horizon, and it rewards the die.
        "wrong": lambda s, steps_left: 3 + s[0] ** 2 / 4 + jnp.abs(s[1]) * steps_left / 2,
        "nan": lambda s, steps_left: jnp.log(s[0] - 2),
        "raises": _outside_jax(lambda stake: 1 / 0),
        "crashes": _outside_jax(lambda stake: os._exit(3)),
        "killed": _outside_jax(_die_once),
        "hangs": _outside_jax(_hang_if_told),
        "unsolvable": _unsolvable,
    }
    return gss.Domain(
        name="gamble",
        initial=lambda key: jnp.array([2.0, 0.0]) + jax.random.normal(key, (2,)),
        step=lambda s, a, xi: jnp.array([s[0] + xi[0], xi[1]]),
        model=lambda s, a, xi: s + 1,  # expectations under this would be biased
        noise_dim=2,
        reward=lambda s, a, s_next: s_next[0] - a[0] ** 2,
        actions=gss.Box([-1.0], [1.0]),
        horizon=HORIZON,
        discount=DISCOUNT,
        terminal=lambda s: s[1] > RUIN,
        guide=lambda s: jnp.zeros(1),
        metric=metric,
        best_known=mean_return(metric),
        best_known_kind="optimum",
        value=values[value],
        controllers={"idle": lambda s, steps_left: jnp.zeros(1)},
    )
