"""`auto_scale`: a tree's settings, from the noise in a domain's returns and the rollouts that a decision affords.

Under noise a tree plays its luckiest action. Fewer actions and shorter rollouts leave less to luck, but see less. So
each pair of the two is tried on a probe of the domain, and the one whose choice gains most over the guide is taken.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, get_args

import jax
import numpy as np

from baselines.agent import Agent, Decision, Setup, diagnostics_of
from baselines.trees.options import Scalable
from baselines.trees.probe import Probe, probe

_ALPHA_ACTION = 0.25  # most of a root's actions come early, so that all are tried often
_SUCCESSORS = {"k_state": 2.0, "alpha_state": 0.8}  # most visits draw a new one, so that none is lucky for long
_AS_GOOD = 0.9  # of the best gain. The probe sees only the guide's states, so of such pairs the largest is safest
_SEARCHES = 32  # imagined at each state of the probe
_TIMINGS = 3  # decisions, of which the one with the most work counts


def scaled(setup: Setup[Any], build: Callable[[Setup[Any]], Agent], tries_guide: bool) -> Agent:
    """The agent that `build` makes once the options in `auto_scale` have been chosen.

    `tries_guide` says whether the guide's action is the first that a root tries.
    """
    if not setup.options.auto_scale:
        return build(setup)
    seen = probe(setup.domain)
    first = 0 if tries_guide else 1  # of the probe's actions

    def with_settings(lookahead: int, actions: int, work: float) -> Setup[Any]:
        settings = _settings(seen, lookahead, actions, work)
        chosen = {name: settings[name] for name in setup.options.auto_scale}
        return dataclasses.replace(setup, options=setup.options.model_copy(update=chosen))

    def work_of_a_decision() -> float:
        # Built before the measurement, where a wait for another worker's compiling would count as other load.
        agent = build(with_settings(-1, 1, 1.0))
        state = np.asarray(setup.domain.initial(jax.random.key(0)), np.float64)
        return setup.calibrate(lambda: max(agent.act(state, setup.domain.horizon).work for _ in range(_TIMINGS)))

    if setup.budget is None:
        rollouts = np.full(len(seen.steps), float(setup.options.iterations))
    else:
        rollouts = (setup.step_budget or work_of_a_decision()) / seen.steps
    lookahead, actions = _best_pair(seen, rollouts, first, setup.options.lookahead or setup.options.depth)
    chosen = with_settings(lookahead, actions, rollouts[lookahead])
    return _Scaled(build(chosen), chosen.options.model_dump(include=set(get_args(Scalable))))


class _Scaled:
    """An agent whose provenance holds the settings that were chosen."""

    def __init__(self, agent: Agent, settings: dict[str, Any]) -> None:
        self.info = {**agent.info, "settings": settings}
        self._agent = agent

    def reset(self, seed: int) -> None:
        self._agent.reset(seed)

    def act(self, state: np.ndarray, steps_left: int) -> Decision:
        return self._agent.act(state, steps_left)

    def diagnose(self) -> Mapping[str, Any]:
        return diagnostics_of(self._agent)


def _settings(seen: Probe, lookahead: int, actions: int, rollouts: float) -> dict[str, Any]:
    """With which a root has about so many `actions` after so many `rollouts`. `lookahead` is an index."""
    steps = int(seen.lookaheads[lookahead])
    widening = {"k_action": float(actions / max(rollouts, 1.0) ** _ALPHA_ACTION), "alpha_action": _ALPHA_ACTION}
    return {"exploration_constant": seen.spread(lookahead), "depth": steps, "lookahead": steps} | widening | _SUCCESSORS


def _best_pair(seen: Probe, rollouts: np.ndarray, first: int, given_steps: int | None) -> tuple[int, int]:
    """The index of a lookahead and a number of actions, for a search that makes `rollouts` [L]."""
    indices = range(len(seen.lookaheads))
    if given_steps:
        nearest = int(np.abs(np.log(seen.lookaheads / given_steps)).argmin())
        indices = range(nearest, nearest + 1)
    counts = [2**power for power in range(1, seen.returns.shape[2].bit_length())]
    gains = {
        (index, count): _gain(seen, index, slice(first, first + count), rollouts[index])
        for index in indices
        for count in counts
    }
    best = max(gains.values())
    return max(pair for pair, gain in gains.items() if gain >= best - (1 - _AS_GOOD) * abs(best))


def _gain(seen: Probe, lookahead: int, actions: slice, rollouts: float) -> float:
    """What the action with the best mean of its share of the `rollouts` gains over the guide's, to the episode's end.

    It is chosen on one half of the scenarios and valued on the other, so that the probe's own luck gains nothing.
    """
    short, whole = seen.returns[lookahead, :, actions], seen.returns[-1]
    errors = short.std(axis=2) / np.sqrt(max(rollouts / short.shape[1], 1.0))
    luck = errors * np.random.default_rng(0).standard_normal((_SEARCHES, *errors.shape))
    gains = []
    for choosing, valuing in zip(np.array_split(short, 2, axis=2), np.array_split(whole, 2, axis=2)[::-1], strict=True):
        chosen, values = (choosing.mean(axis=2) + luck).argmax(axis=2), valuing.mean(axis=2)
        gains.append(values[np.arange(len(values)), actions.start + chosen] - values[:, 0])
    return float(np.mean(gains))
