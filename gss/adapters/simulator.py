"""A domain from a simulator's `reset` and `step`.

Its vector holds the simulator's state. A domain's reward is a function of (s, a, s') and its end one of s', so where
the simulator's are not, they ride along as further coordinates: first the reward, then 1 once the episode is done.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

from gss.adapters import draws
from gss.adapters.layout import Layout
from gss.compiler import jaxprs
from gss.errors import InputError
from gss.loading import precision
from gss.loading.references import describe
from gss.spaces import Box, Finite

Step = Callable[[Array, Any, Array], tuple[Any, Any, Any]]

_REWARD, _DONE = -2, -1  # among a transition's results, after the leaves of the state
_STARTS = 256  # that are looked at to see whether a first state can seem terminal
_CARRIED_NAMES = "last reward", "is done"
_DERIVED = "initial", "noise_dim", "reward"


class _Result(NamedTuple):
    """One result of a transition, as a function of (noise, s, a, s')."""

    jaxpr: core.ClosedJaxpr
    reads: list[bool]  # each of those

    def __call__(self, *vectors: Array) -> Array:
        """On the last of those arguments. The others must be ones that it does not read."""
        blanks = [jnp.zeros(aval.shape, aval.dtype) for aval in self.jaxpr.in_avals[: -len(vectors)]]  # type: ignore[attr-defined]
        return _call(self.jaxpr, *blanks, *vectors)[0]


class _Transition:
    """A `step`, traced in the precision that is set now."""

    def __init__(self, field: str, step: Step, reset: Callable[[Array], Any], action_dim: int) -> None:
        def checked(key: Array, state: Any, action: Array) -> tuple[Any, Array, Array]:
            result = step(key, state, action)
            if not isinstance(result, tuple | list) or len(result) != 3 or any(jnp.size(x) != 1 for x in result[1:]):
                raise InputError(
                    f"`{field}` must return (state, reward, done), with one number for each of the last two."
                )
            return result[0], jnp.asarray(result[1], float).reshape(()), jnp.asarray(result[2], bool).reshape(())

        key, action = jax.random.key(0), _vector(action_dim)
        first = _traced("reset", "key", reset, lambda: jax.eval_shape(reset, key))
        Layout(first)  # its faults come before any that they cause in `step`
        signature = "key, state, action"
        self.layout = Layout(
            first, _traced(field, signature, step, lambda: jax.eval_shape(checked, key, first, action))[0]
        )
        self.jaxpr = draws.with_noise(
            lambda key, s, a: checked(key, self.layout.unpack(s), a), _vector(self.layout.size), action
        )
        self.noise_dim: int = self.jaxpr.in_avals[0].size  # type: ignore[attr-defined]

    def __call__(self, s: Array, a: Array, xi: Array) -> tuple[Array, Array, Array]:
        *leaves, reward, done = _call(self.jaxpr, xi, s, a)
        return self.layout.pack(leaves), reward, done

    @functools.cached_property
    def reward(self) -> _Result:
        """In its shortest form, by preference one that reads no noise."""
        forms = self._result(_REWARD, from_successor=False), self._result(_REWARD, from_successor=True)
        return min(forms, key=lambda form: (form.reads[0], len(form.jaxpr.eqns)))

    @functools.cached_property
    def done(self) -> _Result:
        return self._result(_DONE, from_successor=True)

    def _result(self, index: int, from_successor: bool) -> _Result:
        """`from_successor`, it reads the next state's leaves from s' in place of computing them."""
        jaxpr = self.jaxpr.jaxpr

        def result(noise: Array, s: Array, a: Array, s_next: Array) -> Array:
            leaves = jax.tree.leaves(self.layout.unpack(s_next)) if from_successor else []
            given = {x: leaf for x, leaf in zip(jaxpr.outvars, leaves, strict=False) if not isinstance(x, core.Literal)}

            def known(variable: Any, computed: Array) -> Array:
                aval = variable.aval
                return given[variable].astype(aval.dtype).reshape(aval.shape) if variable in given else computed

            def apply(equation: core.JaxprEqn, operands: list[Array]) -> list[Array]:
                return list(map(known, equation.outvars, jaxprs.replay(equation, operands)))

            return jnp.asarray(jaxprs.evaluate(self.jaxpr, [noise, s, a], apply)[index])

        sizes = [aval.size for aval in self.jaxpr.in_avals]  # type: ignore[attr-defined]
        return _Result(*jaxprs.pruned(jax.make_jaxpr(result)(*map(_vector, [*sizes, self.layout.size]))))


def domain_fields(
    reset: Callable[[Array], Any], step: Step, actions: Box | Finite, fields: dict[str, Any]
) -> dict[str, Any]:
    """The fields of the domain that `Domain.from_simulator` makes of these arguments."""
    try:
        parts = _parts(reset, step, actions, fields)
    except InputError as error:
        raise InputError(f"Domain {fields.get('name')!r}: {error}") from error.__cause__
    return fields | parts | {"actions": actions}


def _parts(reset: Callable[[Array], Any], step: Step, actions: Box | Finite, fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of the domain that work on vectors."""
    if not isinstance(actions, Box | Finite):
        raise InputError(f"`actions` must be a gss.Box or a gss.Finite, not {actions!r}.")
    for name in fields.keys() & _DERIVED:
        raise InputError(f"`{name}` follows from `reset` and `step`. Leave it out.")
    steps = {"step": step} | ({"model": fields["model"]} if fields.get("model") else {})
    traced = functools.cache(lambda field, doubles: _Transition(field, steps[field], reset, actions.dim))

    def transition(field: str = "step") -> _Transition:
        return traced(field, precision.is_double())

    def start(key: Array) -> Array:
        return transition().layout.pack(jax.tree.leaves(reset(key)))

    # A model has a reward and an end of its own, which only a coordinate can tell from the simulator's.
    carries_reward = len(steps) > 1 or transition().reward.reads[0]
    carries_done = len(steps) > 1 or any(transition().done.reads[:-1]) or _can_start_done(transition().done, start)
    carried, size = [i for i, on in enumerate([carries_reward, carries_done]) if on], transition().layout.size
    if carried and fields.get("log_density"):
        raise InputError("`log_density` cannot cover the reward or the end that this state carries. Leave it out.")

    def unpack(s: Array) -> Any:
        return transition().layout.unpack(jnp.asarray(s, float))

    def pack(state: Any) -> Array:
        return jnp.pad(transition().layout.pack(jax.tree.leaves(state)), (0, len(carried)))

    def advance(field: str, s: Array, a: Array, xi: Array) -> Array:
        after, *outcome = transition(field)(s, a, xi)
        return jnp.concatenate([after, *(outcome[i].astype(float)[None] for i in carried)])

    def terminal(s: Array) -> Array:
        done = s[-1] > 0.5 if carries_done else transition().done(s)
        return done | fields["terminal"](unpack(s)) if fields.get("terminal") else done

    def on_states(function: Any) -> Any:
        return (lambda s, *others: function(unpack(s), *others)) if callable(function) else function

    ends = carries_done or transition().done.reads[-1] or fields.get("terminal")
    parts: dict[str, Any] = {name: on_states(fields[name]) for name in fields.keys() & {"guide", "value", "heuristic"}}
    for field in ("controllers", "outcomes"):
        if isinstance(fields.get(field), dict):
            parts[field] = {name: on_states(function) for name, function in fields[field].items()}
    names = fields.get("state_names")
    if isinstance(names, list | tuple) and len(names) == size:
        parts["state_names"] = [*names, *(_CARRIED_NAMES[i] for i in carried)]
    if fields.get("log_density"):
        parts["log_density"] = lambda s, a, s_next: fields["log_density"](unpack(s), a, unpack(s_next))
    return {
        **parts,
        **{field: functools.partial(advance, field) for field in steps},
        "initial": lambda key: pack(reset(key)),
        "noise_dim": max(transition(field).noise_dim for field in steps),
        "reward": (lambda s, a, s_next: s_next[size]) if carries_reward else lambda *v: transition().reward(*v),
        "terminal": terminal if ends else None,
        "pack": pack,
        "unpack": unpack,
    }


def _can_start_done(done: _Result, start: Callable[[Array], Array]) -> bool:
    """A simulator says `done` only after a step, even if its first state would pass the same test."""
    keys = jax.random.split(jax.random.key(0), _STARTS)
    return bool(jax.jit(lambda keys: jax.lax.map(lambda key: done(start(key)), keys))(keys).any())


def _vector(size: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((size,), jnp.result_type(float))


def _call(jaxpr: core.ClosedJaxpr, *vectors: Array) -> list[Array]:
    """On as much of each vector as the jaxpr takes."""
    avals: list[Any] = list(jaxpr.in_avals)
    return core.jaxpr_as_fun(jaxpr)(*(jnp.asarray(x, y.dtype)[: y.size] for x, y in zip(vectors, avals, strict=True)))


def _traced(field: str, signature: str, function: Any, trace: Callable[[], Any]) -> Any:
    if not callable(function):
        raise InputError(f"`{field}` must be a function of ({signature}), not {function!r}.")
    try:
        return trace()
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"`{field}` fails when JAX traces it as ({signature}) ({describe(error, function)}). Use jax.numpy in "
            "place of numpy and math, and jnp.where in place of `if`. An action is a vector of floats."
        ) from error
