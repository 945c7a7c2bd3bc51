"""The domain: one MDP, written once as JAX functions and shared by every planner."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from gss import _validation
from gss.adapters import mjx, simulator
from gss.errors import InputError
from gss.spaces import Box, Finite


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Domain:
    """A finite-horizon MDP with states [n], actions [m] and standard normal noise [noise_dim].

    Every function must be traceable by JAX and takes one state, never a batch.
    A malformed field raises `gss.InputError` at construction.

    Attributes:
        name: The domain's name in results.
        initial: PRNG key -> state.
        step: (state, action, noise) -> next state: the true dynamics.
        noise_dim: Length of the noise; 0 for a deterministic model.
        reward: (state, action, next state) -> scalar.
        actions: A `Box` or a `Finite` set.
        horizon: Steps in an episode.
        discount: The paper's γ.
        terminal: state -> bool. A terminal state is worth 0.
        guide: state -> action, clipped to `actions`. Without one, planners' rollouts are random.
        bandwidth: The paper's τ, a scalar or [n]. Estimated where it is needed and missing.
        model: A cheaper stand-in for `step`, with its signature. Planners use it; the environment never does.
        log_density: (state, action, next state) -> exact log density of the dynamics that planners use.
        metric: The return that reports show by default.
        best_known: The best mean return known in that metric, which figures draw as the limit.
        best_known_kind: What `best_known` is: the "optimum", only the "best-found", or an "upper-bound".
        value: (state, steps left) -> the optimal return from there in `metric`, or any estimate of it. The harness
            takes the luck out of returns with it, and gives it to no planner.
        controllers: Reference controllers by name, each (state, steps left) -> action. Suites run them as planners.
        planner_defaults: Options by planner name, such as published settings. A suite's options override them.
        heuristic: (state, steps left) -> an estimate of the discounted return from there. Every planner adds it where
            its lookahead ends before the episode does.
        outcomes: Functions of an episode's last state by name, each a truth or a number. Results get a column for each.
        state_names: A name for each coordinate of a state, for traces and figures.
        state_dim: n, found by tracing `initial`.
    """

    name: str
    initial: Callable[[Array], Any]
    step: Callable[[Array, Array, Array], Any]
    noise_dim: int
    reward: Callable[[Array, Array, Array], Any]
    actions: Box | Finite
    horizon: int
    discount: float = 1.0
    terminal: Callable[[Array], Any] | None = None
    guide: Callable[[Array], Any] | None = None
    bandwidth: ArrayLike | None = None
    model: Callable[[Array, Array, Array], Any] | None = None
    log_density: Callable[[Array, Array, Array], Any] | None = None
    metric: Literal["undiscounted", "discounted"] = "undiscounted"
    best_known: float | None = None
    best_known_kind: Literal["optimum", "best-found", "upper-bound"] = "best-found"
    value: Callable[[Array, Array], Any] | None = None
    controllers: Mapping[str, Callable[[Array, Array], Any]] = dataclasses.field(default_factory=dict)
    planner_defaults: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict)
    heuristic: Callable[[Array, Array], Any] | None = None
    outcomes: Mapping[str, Callable[[Array], Any]] = dataclasses.field(default_factory=dict)
    state_names: Sequence[str] | None = None
    state_dim: int = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "state_dim", _validation.validate(self))

    @staticmethod
    def from_simulator(
        *,
        reset: Callable[[Array], Any],
        step: Callable[[Array, Any, Array], tuple[Any, Any, Any]],
        actions: Box | Finite,
        **fields: Any,
    ) -> "SimulatorDomain":
        """A domain from a simulator whose state is any pytree of floats, integers and booleans.

        The domain's states are vectors, and its `pack` and `unpack` translate them.

        Args:
            reset: PRNG key -> state.
            step: (key, state, action [m]) -> (state, reward, done). It may draw from the key with `jax.random`.
            actions: A `Box` or a `Finite` set.
            fields: `name`, `horizon` and any other field. Functions among them take the pytree in place of a vector,
                and `model` has the signature of `step`.
        """
        return SimulatorDomain(**simulator.domain_fields(reset, step, actions, fields))

    @staticmethod
    def from_mjx(source: Any, /, *, frame_skip: int = 1, action_noise: ArrayLike = 0.0, **fields: Any) -> "Domain":
        """A domain from a MuJoCo model. Its state is the vector (qpos, qvel, act), and its action the controls.

        Args:
            source: A `mujoco.MjModel`, its XML, or the path of that.
            frame_skip: Steps of the physics for which an action is held.
            action_noise: The standard deviation of Gaussian noise on the controls: one number, or one for each.
            fields: `reward`, `horizon` and any other field. By default an episode starts at rest in the model's own
                pose, and `actions` is the box of its control ranges.
        """
        return Domain(**mjx.domain_fields(source, frame_skip, action_noise, fields))

    def simulate(self, state: Array, action: Array, noise: Array) -> Array:
        """The next state as planners see it: by `model` if there is one, else by `step`."""
        return jnp.asarray((self.model or self.step)(state, action, noise), state.dtype)

    def is_terminal(self, state: Array) -> Array:
        """A boolean scalar; always false for a domain without `terminal`."""
        return jnp.asarray(False if self.terminal is None else self.terminal(state), bool)

    def guide_action(self, state: Array, fallback: Array | None = None) -> Array:
        """The guide's action, clipped. A domain without a guide gives `fallback`, usually a random action."""
        if self.guide is not None:
            return self.actions.clip(jnp.asarray(self.guide(state), state.dtype)).astype(state.dtype)
        if fallback is None:
            raise ValueError(f"Domain '{self.name}' has no guide: pass a fallback action.")
        return fallback.astype(state.dtype)

    def heuristic_value(self, state: Array, steps_left: Array | int) -> Array:
        """The `heuristic` at a state that is not terminal. It is 0 without one, and with no steps left."""
        if self.heuristic is None:
            return jnp.zeros((), state.dtype)
        left = jnp.asarray(steps_left).astype(jnp.int32)
        return jnp.where(left > 0, jnp.asarray(self.heuristic(state, jnp.maximum(left, 1)), state.dtype), 0)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class SimulatorDomain(Domain):
    """A `Domain` that can also translate its states.

    Attributes:
        pack: The simulator's state -> the vector [n].
        unpack: The vector [n] -> the simulator's state.
    """

    pack: Callable[[Any], Array]
    unpack: Callable[[Array], Any]


def check_domain(domain: object) -> None:
    """For the planners' first argument."""
    if not isinstance(domain, Domain):
        raise InputError(f"`domain` must be a gss.Domain, not {domain!r}. gss.domains.load(name) gives one.")
