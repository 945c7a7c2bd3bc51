"""All that a search reads besides its tree: the domain, the options and the source of random numbers."""

from typing import Any, NamedTuple

import numpy as np

import gss
from baselines.trees import julia_embedded
from baselines.trees.native.draws import Draws, seeded
from baselines.trees.native.model import search_functions
from baselines.trees.options import DPWOptions, VPWOptions
from gss.adapters.julia import model as julia_model
from gss.compiler.domains import lower_domain

# Where an iteration has been: a state node, the position of the action node in its list, and the reward.
_PATH = np.dtype([("node", "i8"), ("choice", "i8"), ("reward", "f8")])


class Context(NamedTuple):
    # Addresses of the domain's compiled functions. Those that it lacks are 0.
    transition: int
    guide: int
    heuristic: int
    discount: float
    low: np.ndarray  # [m]
    high: np.ndarray  # [m]
    finite_actions: np.ndarray  # [count, m]; no rows for a box
    # DPWOptions and VPWOptions describe these.
    exploration_constant: float
    k_action: float
    alpha_action: float
    k_state: float
    alpha_state: float
    enable_action_pw: bool
    enable_state_pw: bool
    check_repeat_action: bool
    check_repeat_state: bool
    policy_first: bool
    rollout_max_depth: int
    voo_explore: float  # 1 for DPW
    voo_tries: int
    voo_std: np.ndarray  # [m]
    rule: Any  # see `rules`
    reach: np.ndarray  # [2]: the steps from the root to the end of a rollout and of the episode, in this decision
    draws: Draws
    generator: np.ndarray
    # Scratch space.
    path: np.ndarray  # [depth]
    states: np.ndarray  # [2, n]
    action: np.ndarray  # [m]
    candidate: np.ndarray  # [m]
    noise: np.ndarray  # [noise_dim]
    number: np.ndarray  # [1]
    outcome: np.ndarray  # [2]: a reward, and whether the successor is terminal


def make_context(
    domain: gss.Domain, options: DPWOptions, draws: Draws, rule: Any, actions: np.ndarray | None
) -> Context:
    """`actions` [count, m] stand in for the domain's own, as a finite set."""
    with julia_model.called_at(julia_embedded.address):
        functions = search_functions(lower_domain(domain))
    space = domain.actions
    if actions is None:
        actions = space.values if isinstance(space, gss.Finite) else np.empty((0, space.dim))
    voo = options if isinstance(options, VPWOptions) else VPWOptions(voo_explore=1.0)
    return Context(
        **functions._asdict(),
        discount=float(domain.discount),
        low=np.array(space.low),
        high=np.array(space.high),
        finite_actions=np.array(actions, order="C"),
        **{name: getattr(options, name) for name in Context._fields if name in DPWOptions.model_fields},
        voo_explore=voo.voo_explore,
        voo_tries=voo.voo_tries,
        voo_std=voo.std_for(space),
        rule=rule,
        reach=np.ones(2, np.int64),
        draws=draws,
        generator=seeded(0),
        path=np.empty(options.depth or domain.horizon, _PATH),
        states=np.empty((2, domain.state_dim)),
        action=np.empty(space.dim),
        candidate=np.empty(space.dim),
        noise=np.empty(domain.noise_dim),
        number=np.empty(1),
        outcome=np.empty(2),
    )
