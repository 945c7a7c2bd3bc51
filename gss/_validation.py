"""Checks of a domain's fields. Functions are traced for their shapes, never run."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
from jax.extend.core import Jaxpr, Literal

from gss.errors import InputError, is_number, spreads, whole_number
from gss.loading.references import describe
from gss.spaces import Box, Finite

_UNTRACEABLE = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


class Deferred:
    """A built-in `value` or controller whose first call is costly, so that `validate` does not trace it."""

    def __init__(self, function: Callable[[Any, Any], Any]) -> None:
        self._function = function

    def __call__(self, s: Any, steps_left: Any) -> Any:
        return self._function(s, steps_left)


class _OfOneDomain:
    """A built-in description of states. A domain that is derived with another `initial` may have other states."""

    def suits(self, domain: Any) -> bool:
        return vars(self).setdefault("initial", domain.initial) is domain.initial


class OwnNames(_OfOneDomain, tuple[str, ...]):
    pass


class OwnOutcomes(_OfOneDomain, dict[str, Any]):
    pass


def validate(domain: Any) -> int:
    """Refuse a malformed domain by the name of its field. Returns the length of a state."""
    for field, nothing in (("state_names", None), ("outcomes", dict[str, Any]())):
        if isinstance(given := getattr(domain, field), _OfOneDomain) and not given.suits(domain):
            object.__setattr__(domain, field, nothing)
    try:
        _check_constants(domain)
        state_dim = _check_functions(domain)
        if domain.bandwidth is not None:
            spreads("bandwidth", domain.bandwidth, state_dim)
        _check_state_names(domain.state_names, state_dim)
    except InputError as error:
        raise InputError(f"Domain {domain.name!r}: {error}") from error.__cause__
    return state_dim


def _refuse(field: str, problem: str) -> NoReturn:
    raise InputError(f"`{field}` {problem}.")


def _check_constants(domain: Any) -> None:
    if not isinstance(domain.name, str) or not domain.name.strip():
        _refuse("name", "must be a string that is not empty")
    whole_number("noise_dim", domain.noise_dim, least=0)
    whole_number("horizon", domain.horizon)
    if not isinstance(domain.actions, Box | Finite):
        _refuse("actions", f"must be a gss.Box or a gss.Finite, not {domain.actions!r}")
    if not is_number(domain.discount) or not 0 < domain.discount <= 1:
        _refuse("discount", f"must be a number above 0 and at most 1, not {domain.discount!r}")
    if domain.metric not in ("undiscounted", "discounted"):
        _refuse("metric", f"must be 'undiscounted' or 'discounted', not {domain.metric!r}")
    if domain.best_known is not None and not is_number(domain.best_known):
        _refuse("best_known", f"must be a finite number or None, not {domain.best_known!r}")
    if domain.best_known_kind not in ("optimum", "best-found", "upper-bound"):
        _refuse("best_known_kind", f"must be 'optimum', 'best-found' or 'upper-bound', not {domain.best_known_kind!r}")
    if not isinstance(domain.controllers, Mapping) or not all(isinstance(name, str) for name in domain.controllers):
        _refuse("controllers", "must be a dict from names to functions")
    if not isinstance(domain.outcomes, Mapping) or not all(map(_is_name, domain.outcomes)):
        _refuse("outcomes", 'must be a dict from names to functions, such as {"crashed": lambda s: s[1] < 0}')
    defaults = domain.planner_defaults
    if not isinstance(defaults, Mapping) or not all(isinstance(options, Mapping) for options in defaults.values()):
        _refuse("planner_defaults", "must be a dict from planner names to dicts of options")


def _is_name(name: object) -> bool:
    """One that stays the same in a table's header."""
    return isinstance(name, str) and bool(name) and name.isprintable() and name == name.strip()


def _check_state_names(names: object, state_dim: int) -> None:
    if names is None:
        return
    if isinstance(names, str) or not isinstance(names, Sequence) or not all(map(_is_name, names)):
        _refuse("state_names", f'must be a list of names, such as ["x", "speed"], not {names!r:.60}')
    if len(names) != state_dim:
        _refuse("state_names", f"has {len(names)} names, but a state has {state_dim} coordinates: give one for each")
    if len(set(names)) < len(names):
        _refuse("state_names", f"holds {max(names, key=names.count)!r} twice: give each coordinate its own name")


def _check_functions(domain: Any) -> int:
    start = _trace("initial", "key", domain.initial, jax.eval_shape(jax.random.key, 0))
    if len(start.shape) != 1 or start.shape[0] == 0:
        _refuse("initial", f"returns shape {start.shape}, but a state is a vector: return shape (n,)")
    if not jnp.issubdtype(start.dtype, jnp.floating):
        _refuse("initial", f"returns {start.dtype}, but a state holds floats: write 1.0 for 1")
    real = jnp.result_type(float)
    s, a, xi = (jax.ShapeDtypeStruct((size,), real) for size in (start.shape[0], domain.actions.dim, domain.noise_dim))
    steps_left = jax.ShapeDtypeStruct((), jnp.int32)
    required: list[Any] = [
        ("step", "s, a, xi", domain.step, (s, a, xi), s.shape),
        ("reward", "s, a, s_next", domain.reward, (s, a, s), ()),
        *((f"controllers[{k!r}]", "s, steps_left", f, (s, steps_left), a.shape) for k, f in domain.controllers.items()),
        *((f"outcomes[{name!r}]", "s", function, (s,), ()) for name, function in domain.outcomes.items()),
    ]
    optional: list[Any] = [
        ("terminal", "s", domain.terminal, (s,), ()),
        ("guide", "s", domain.guide, (s,), a.shape),
        ("value", "s, steps_left", domain.value, (s, steps_left), ()),
        ("heuristic", "s, steps_left", domain.heuristic, (s, steps_left), ()),
        ("model", "s, a, xi", domain.model, (s, a, xi), s.shape),
        ("log_density", "s, a, s_next", domain.log_density, (s, a, s), ()),
    ]
    for field, signature, function, arguments, shape in [*required, *(row for row in optional if row[2] is not None)]:
        if isinstance(function, Deferred):
            continue
        result = _trace(field, signature, function, *arguments)
        if result.shape != shape:
            _refuse(field, f"returns shape {result.shape}: make it return {f'shape {shape}' if shape else 'a scalar'}")
        if jnp.issubdtype(result.dtype, jnp.complexfloating):
            _refuse(field, f"returns {result.dtype}: make it return real numbers")
        if field == "terminal" and result.dtype != bool:
            _refuse(field, f"returns {result.dtype}: make it return a comparison, such as s[0] > 1")
    return start.shape[0]


class _NotAVector(Exception):
    pass


def _is_flat(result: Any) -> bool:
    """Whether it is one array, or a list of things of one shape."""
    if isinstance(result, list | tuple):
        return all(map(_is_flat, result)) and len({jnp.shape(jnp.asarray(entry)) for entry in result}) <= 1
    return result is None or jax.tree_util.all_leaves([result])


def _trace(field: str, signature: str, function: Callable[..., Any] | None, *arguments: Any) -> jax.ShapeDtypeStruct:
    if not callable(function):
        _refuse(field, f"must be a function of ({signature}), not {function!r}")

    def as_array(*values: Any) -> Any:
        result = function(*values)
        if field in ("initial", "step", "model") and not _is_flat(result):
            raise _NotAVector(type(result).__name__)
        return jnp.asarray(result)

    try:
        program, result = jax.make_jaxpr(as_array, return_shape=True)(*arguments)
    except _NotAVector as error:
        raise InputError(
            f"`{field}` returns a {error}, but a state is one vector. For a state of several parts, or a step that "
            "also returns its reward, use gss.Domain.from_simulator."
        ) from None
    except Exception as error:
        cause = describe(error, function)
        if isinstance(error, _UNTRACEABLE):
            problem = "cannot be traced by JAX"
            fix = "Use jax.numpy in place of numpy and math, and jnp.where in place of `if`, `and` and `or`."
        else:
            problem = "fails"
            fix = f"It must return one array when called as ({signature}) with shapes {[x.shape for x in arguments]}."
        raise InputError(f"`{field}` {problem} ({cause}). {fix}") from error
    _check_indices(field, signature, program.jaxpr)
    return result


def _check_indices(field: str, signature: str, program: Jaxpr) -> None:
    """JAX reads the last entry for an index past the end, so `xi[2]` with too small a `noise_dim` would go unseen."""
    names: dict[Any, str] = dict(zip(program.invars, signature.split(", "), strict=True))
    made_by: dict[Any, Any] = {variable: equation for equation in program.eqns for variable in equation.outvars}
    for equation in program.eqns:
        if equation.primitive.name != "dynamic_slice" or any(isinstance(atom, Literal) for atom in equation.invars):
            continue
        array, *indices = equation.invars
        wrapping = made_by.get(indices[0]) if array in names else None  # where(i < 0, i + size, i)
        if wrapping and wrapping.primitive.name == "select_n" and isinstance(wrapping.invars[1], Literal):
            name, index, size = names[array], int(wrapping.invars[1].val), getattr(array.aval, "size", 0)
            if not -size <= index < size:
                source = {"a": "`actions`", "xi": "`noise_dim`"}.get(name, "`initial`")
                _refuse(field, f"reads {name}[{index}], but {source} gives {name} length {size}: mend one of them")
