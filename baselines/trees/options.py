"""The options of DPW and VPW: MCTS.jl's names, with the paper's constants as defaults. Both backends read them."""

from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import AliasChoices, Field, model_validator

import gss
from baselines.agent import Options

_VOO_STD = 0.125  # of the action range, as in the paper's DDI runs
# An iteration along known edges takes no step. Under a budget of steps so many count as one, so that a search ends.
ITERATIONS_IN_A_STEP = 100


Scalable = Literal["exploration_constant", "k_action", "alpha_action", "k_state", "alpha_state", "depth", "lookahead"]


class ScalableOptions(Options):
    # Options that are chosen for the domain and the budget. `true` stands for all that can be and are not given.
    auto_scale: list[Scalable] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _names_of_those_to_scale(cls, given: dict[str, Any]) -> dict[str, Any]:
        wanted = given.get("auto_scale", False)
        if not isinstance(wanted, bool | list):
            raise ValueError(f"`auto_scale` is {wanted!r}. Write true or false")
        names = wanted if isinstance(wanted, list) else get_args(Scalable) if wanted else []
        lacking = set(get_args(Scalable)) - cls.model_fields.keys()
        return given | {"auto_scale": [name for name in names if name not in [*given, *lacking]]}


class DPWOptions(ScalableOptions):
    exploration_constant: float = Field(default=60.0, ge=0)
    k_action: float = Field(default=1.45, ge=0)
    alpha_action: float = Field(default=0.6, ge=0, le=1)
    k_state: float = Field(default=0.1, ge=0)
    alpha_state: float = Field(default=0.3, ge=0, le=1)
    enable_action_pw: bool = True  # without it, every node holds all of a finite action set
    enable_state_pw: bool = True
    check_repeat_action: bool = True
    check_repeat_state: bool = True
    depth: int | None = Field(default=None, ge=1, le=10**6)  # never beyond the episode, which is the default
    lookahead: int | None = Field(default=None, ge=1, le=10**6)  # of the tree and its rollouts; `depth` by default
    rollout_max_depth: int = Field(default=-1, ge=-1, le=10**6)  # as in RolloutEstimator; -1 goes to `lookahead`
    policy_first: bool = True  # whether a node's first action is the guide's
    # Fixes the size of the search, in place of a budget.
    iterations: int | None = Field(
        default=None, ge=1, le=10**12, validation_alias=AliasChoices("iterations", "n_iterations")
    )
    max_nodes: int = Field(default=1_000_000, ge=2, le=10**9)  # state nodes; bounds the memory


class VPWOptions(DPWOptions):
    voo_explore: float = Field(default=0.9, ge=0, le=1)  # the probability of a uniform draw
    voo_std: Annotated[float, Field(ge=0)] | list[Annotated[float, Field(ge=0)]] | None = None
    voo_tries: int = Field(default=20, ge=1, le=10**6)

    def std_for(self, actions: gss.Box | gss.Finite) -> np.ndarray:
        """The standard deviation [m] of VOO's local draws."""
        if self.voo_std is None:
            return _VOO_STD * (actions.high - actions.low)
        if isinstance(self.voo_std, list) and len(self.voo_std) != actions.dim:
            raise gss.InputError(
                f"`voo_std` has {len(self.voo_std)} entries, but an action has {actions.dim}. "
                "Give one number, or one for each coordinate."
            )
        return np.full(actions.dim, self.voo_std, np.float64)
