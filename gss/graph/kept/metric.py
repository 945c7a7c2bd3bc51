"""How far apart two states are: in units of a typical step, and only along directions that change the return.

A clock moves alike in every step. Its direction is stretched, so that a successor meets nodes of its own time.
None of this depends on how the state's coordinates are mixed or scaled.
Shapes: n is the length of a state, and r the number of coordinates that are kept.
"""

import jax.numpy as jnp
from jax import Array, lax

from gss.compiler import loop
from gss.compiler.batches import matmul
from gss.domain import Domain
from gss.graph.backups.metric import PROBE_STEPS, unit_slopes
from gss.graph.kept.records import Metric
from gss.rollouts import rollout
from gss.sampling import policies, random

MOST_COORDINATES = 16
FARTHEST = 1e6  # steps from the centre; no node lies further
_MEMORY = 0.7  # the weight of the steps that earlier graphs saw
_RIDGE = 1e-5  # on the correlations of the coordinates' steps, which may repeat each other
_ROUNDING, _TINY = 1e-10, 1e-30  # a relative and an absolute variance below which a coordinate counts as constant
# The steps of the returns whose slopes are measured. In a long one, coordinates may matter only by their sum.
_PROBES = 3, PROBE_STEPS
_PROBE_WIDTH = 2.0  # times that of `unit_slopes`, so that a difference spans more than one tick of a clock
_TELLING = 8.0  # slopes that are not 0: so many new ones halve the weight of the old
_FEW = 3.0  # with about so few in all, as where rewards are rare, every direction still counts
_SLIGHT = 1e-3  # of the largest squared slope: a direction with that much counts half
_NO_EFFECT = 1e-6  # of the largest squared slope: rounding may leave that much
_FAINT = 0.01  # the weight of a first guess, against that of one slope
_FEW_COORDINATES = 2  # a graph can fill so many, whether they matter or not
_STEERED = 32  # states, from which it is seen what actions move
_UNMOVED = 1e-4  # of the largest squared effect of the actions: a direction with less counts as beyond their reach
_TICK = 10.0  # the length of a clock's step


def plain(domain: Domain) -> Metric:
    """Before anything is known."""
    n, r = domain.state_dim, min(domain.state_dim, MOST_COORDINATES)
    return Metric(jnp.zeros(n), jnp.eye(r, n), jnp.zeros((n + 1, n + 1)), jnp.zeros((n, n)), jnp.zeros((r, r)))


def points_of(metric: Metric, states: Array) -> Array:
    """The coordinates [..., r, any] of `states` [..., n, any], or [r] of one state [n]."""
    centre = metric.centre if states.ndim == 1 else metric.centre[:, None]
    return matmul(metric.axes, states - centre).astype(jnp.float32)


def improved(domain: Domain, key: Array, last: Metric, states: Array, moves: Array) -> tuple[Metric, Array]:
    """From `states` [count, n], and `moves` [count, n]: a step from each, or zeros. Also gives the simulator steps."""
    centre = states.mean(axis=0)
    counted = jnp.hstack([moves, (moves != 0).any(axis=1, keepdims=True)])
    sums = _MEMORY * last.moves + matmul(counted.T, counted)
    moments = sums / (sums[-1, -1] + _TINY)
    whitener, colourer = _whitening(moments[:-1, :-1], centre)

    def probe(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """Differences along the last axes turn those closer to the true ones, even where the return jumps."""
        known, work = carry
        directions = jnp.linalg.eigh(known)[1]
        offsets, steps = _PROBE_WIDTH * matmul(colourer, directions), jnp.array(_PROBES)[number]
        along, taken = unit_slopes(domain, random.fold(key, number), states, offsets, steps)
        gradients = matmul(directions, along)
        found = matmul(gradients, gradients.T)
        return known / (1 + jnp.trace(found) / _TELLING) + found, work + taken

    known = matmul(matmul(colourer.T, last.slopes), colourer)
    start = known, jnp.zeros(())
    if domain.state_dim > _FEW_COORDINATES:
        first_key, units = random.fold(key, len(_PROBES)), (whitener, colourer)
        start = lax.cond(known.any(), lambda: start, lambda: _first_guess(domain, first_key, states, *units))
    known, work = lax.fori_loop(0, len(_PROBES), probe, start)
    axes = matmul(_axes(known, drift=matmul(whitener, moments[-1, :-1])), whitener)
    axes = axes[jnp.argsort(-matmul(axes, (states - centre).T).var(axis=1))]
    unmoved, steering = _unmoved(domain, random.fold(key, len(_PROBES) + 1), states[:_STEERED], axes)
    found = Metric(centre, axes, sums, matmul(matmul(whitener.T, known), whitener), unmoved)
    usable = jnp.all(jnp.array([jnp.isfinite(array).all() for array in found]))
    return Metric(*(jnp.where(usable, new, old) for new, old in zip(found, last, strict=True))), work + steering


def _unmoved(domain: Domain, key: Array, states: Array, axes: Array) -> tuple[Array, Array]:
    """The projection [r, r] on the directions that no action moves, and the simulator steps.

    Twins start from each of `states` [count, n], and hold different actions without noise.
    """
    steps, twins = min(PROBE_STEPS, domain.horizon), (2, len(states))
    starts = jnp.broadcast_to(states.T[:, None], (domain.state_dim, *twins))
    actions = jnp.moveaxis(random.actions(key, domain.actions, twins), -1, 0)
    calm = jnp.zeros((steps, domain.noise_dim, 1, 1))
    played = rollout(domain, lambda t, state, action: action, starts, calm, steps, [actions[None]], lambda s: s.state)
    assert played.recorded is not None
    both_go_on = jnp.arange(steps)[:, None, None] < played.lengths.min(axis=0)
    gaps = jnp.where(both_go_on, played.recorded[:, :, 0] - played.recorded[:, :, 1], 0.0)
    gaps = matmul(axes, jnp.nan_to_num(gaps, posinf=0.0, neginf=0.0).swapaxes(0, 1).reshape(domain.state_dim, -1))
    gaps /= jnp.maximum(jnp.linalg.norm(gaps, axis=0), 1.0)
    moved, directions = jnp.linalg.eigh(matmul(gaps, gaps.T))
    others = jnp.where(moved < _UNMOVED * moved[-1], directions, 0.0)
    return matmul(others, others.T), played.lengths.sum()


def _first_guess(domain: Domain, key: Array, states: Array, whitener: Array, colourer: Array) -> tuple[Array, Array]:
    """Faint products [n, n] of whitened gradients, which are 0 along what does not matter, and the simulator steps.

    Where the return jumps, probes turn towards such a direction only slowly, but they stay on it once they are there.
    It is most often a coordinate, or the way in which one coordinate of the noise moves the state, so those are tried.
    """
    n, noise = domain.state_dim, jnp.eye(domain.noise_dim, domain.noise_dim + 1)
    state, action = states[0], policies.guide(domain)(0, states[0])
    (after,) = loop.map_columns(lambda xi: (domain.simulate(state, domain.actions.clip(action), xi),), noise)
    tried = matmul(whitener, jnp.hstack([jnp.eye(n), jnp.nan_to_num(after[:, :-1] - after[:, -1:])]))
    tried /= jnp.linalg.norm(tried, axis=0) + _TINY
    slopes, work = unit_slopes(domain, key, states, _PROBE_WIDTH * matmul(colourer, tried))
    effects = (slopes**2).sum(axis=1)
    idle = jnp.where(effects < _NO_EFFECT * effects.max(), tried, 0.0)
    lengths, directions = jnp.linalg.eigh(matmul(idle, idle.T))
    others = jnp.where(lengths < _SLIGHT, directions, 0.0)
    return _FAINT * matmul(others, others.T), work


def _whitening(products: Array, centre: Array) -> tuple[Array, Array]:
    """The matrix [n, n] after which steps with these mean `products` have those of the identity, and its inverse."""
    scale = jnp.sqrt(jnp.diag(products) + _ROUNDING * centre**2 + _TINY)
    variances, turn = jnp.linalg.eigh(products / scale / scale[:, None])
    spread = jnp.sqrt(jnp.maximum(variances, 0.0) + _RIDGE)
    return turn.T / scale / spread[:, None], scale[:, None] * turn * spread


def _axes(slopes: Array, drift: Array) -> Array:
    """[r, n], in whitened coordinates, from the gradients' products `slopes` [n, n] and the mean step `drift` [n]."""
    strengths, directions = jnp.linalg.eigh(slopes)
    strengths = jnp.maximum(strengths, 0.0) + jnp.exp(-jnp.trace(slopes) / _FEW) + _TINY
    weighted = (strengths / (strengths + _SLIGHT * strengths[-1]))[:, None] * directions.T

    steadiness = jnp.minimum((drift**2).sum(), 1.0)  # 1 less the variance of a step along the drift
    along = matmul(directions, matmul(weighted, drift)) / jnp.sqrt(steadiness + _TINY)
    stretch = steadiness / (1 - steadiness + _TICK**-2)
    squares, directions = jnp.linalg.eigh(matmul(weighted.T, weighted) + stretch * jnp.outer(along, along))
    return (jnp.sqrt(jnp.maximum(squares, 0.0))[:, None] * directions.T)[-MOST_COORDINATES:]
