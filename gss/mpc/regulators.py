"""Linear feedback around a path, and the linear-quadratic problem that gives it.

Shapes: T steps, n the length of a state and m of an action. A step's variables are its action and then its state.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gss import spaces
from gss.compiler import loop
from gss.compiler.batches import matmul
from gss.compiler.steps import Loop, Vectors
from gss.domain import Domain
from gss.sampling import policies

_TINY = 1e-30
_ACTION_SPREAD = 0.4  # of its range: a correction this large costs as much as a departure of one spread
_ACTION_PROBE, _LEAST_PROBE = 0.1, 1e-3  # half of a finite difference: of an action's range, and of a coordinate's size


class Regulator(NamedTuple):
    states: Array  # [T, n]
    actions: Array  # [T, m]
    gains: Array  # [T, m, n]

    def action(self, t: Array, state: Array) -> Array:
        """The action [m] at step `t` in `state` [n], before it is clipped."""
        expected, action, gains = (policies.at_step(array, t) for array in self)
        return action + (gains * (state - expected)).sum(axis=1)


class Problem(NamedTuple):
    """Derivatives in each step's variables."""

    moves: Array  # [T, n, m + n]: of the successor
    slopes: Array  # [T, 1, m + n]: of the cost
    curvatures: Array  # [T, m + n, m + n]


def tracking(domain: Domain, states: Array, actions: Array, steps: Array, spreads: Array) -> Regulator:
    """The regulator that holds a path of so many `steps`. A departure counts in units of the `spreads` [n].

    Finite differences stand in for derivatives, so any domain will do.
    """
    m, spans = domain.actions.dim, spaces.spans(domain.actions)
    least = _LEAST_PROBE * (jnp.abs(states).max(axis=0) + (states == 0).all(axis=0))
    probes = jnp.concatenate([_ACTION_PROBE * spans, jnp.maximum(spreads, least)])

    def probed(t: Array, nothing: Vectors, inputs: Vectors) -> tuple[Vectors, Vectors, bool]:
        variables = inputs[0] + inputs[1]
        action = domain.actions.clip(variables[:m]).astype(variables.dtype)
        return nothing, (domain.simulate(variables[m:], action, jnp.zeros(domain.noise_dim)),), True

    inputs = [jnp.hstack([actions, states])[..., None], jnp.hstack([jnp.diag(probes), -jnp.diag(probes)])[None]]
    (successors,) = loop.scan(Loop(probed, len(states)), (jnp.zeros((0, 2 * len(probes))),), inputs, steps)[1]
    above, below = jnp.split(successors, 2, axis=2)
    moves = jnp.nan_to_num((above - below) / (2 * probes), posinf=0.0, neginf=0.0)
    weights = jnp.concatenate([(_ACTION_SPREAD * spans) ** -2, jnp.where(spreads > 0, spreads**-2, 0.0)])
    problem = Problem(moves, jnp.zeros((1, 1, len(weights))), jnp.diag(weights)[None])
    return Regulator(states, actions, solved(domain, problem, actions, steps, 0.0)[0])


def solved(
    domain: Domain, problem: Problem, actions: Array, steps: Array, damping: Array | float
) -> tuple[Array, Array]:
    """The gains [T, m, n], and the changes [T, m] of the `actions`. A cost may be given once for all steps.

    At a `damping` of 1, no change is larger than its action's range. An action that presses on a bound stays there.
    """
    space, n, m, spans = domain.actions, domain.state_dim, domain.actions.dim, spaces.spans(domain.actions)
    moves, slopes, curvatures = problem
    # With a 1 after the variables, the dynamics are one matrix, and a cost is one quadratic form.
    dynamics = jnp.pad(moves, [(0, 0), (0, 1), (0, 1)]).at[:, -1, -1].set(1.0)
    costs = jnp.block([[curvatures, slopes.mT], [slopes, jnp.zeros((len(slopes), 1, 1))]])

    def back(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """`ahead` [n + 1, n + 1] is the cost to go. Gauss-Jordan steps eliminate the action's coordinates."""
        ahead, laws = carry
        t = steps - 1 - number
        form = policies.at_step(costs, t) + matmul(dynamics[t].T, matmul(ahead, dynamics[t]))
        steepest = jnp.abs(form[:m, -1] * spans).max()
        for i in range(m):
            at_low = (form[i, -1] > 0) & (actions[t, i] <= space.low[i])
            at_high = (form[i, -1] < 0) & (actions[t, i] >= space.high[i])
            pivot = jnp.abs(form[i, i]) + damping * steepest / spans[i] ** 2 + _TINY
            row = jnp.where(at_low | at_high, 0.0, form[i] / pivot)
            form = jnp.where(np.arange(len(form))[:, None] == i, row, form - form[:, i, None] * row)
        return (form[m:, m:] + form[m:, m:].T) / 2, laws.at[t].set(-form[:m, m:])

    first = jnp.zeros((n + 1, n + 1)), jnp.zeros((len(actions), m, n + 1))
    laws = lax.fori_loop(jnp.int32(0), steps, back, first)[1]
    laws = jnp.where(jnp.isfinite(laws), laws, 0.0)
    return laws[..., :n], laws[..., n]
