"""Domains and Graph Sparse Sampling in JAX. The names in `__all__` are the public interface."""

from gss import domains, theory
from gss.action_proposals import ActionMixture
from gss.anytime.planner import AnytimePlanner
from gss.domain import Domain
from gss.errors import InputError
from gss.plan import Plan
from gss.planner import Planner, stochastic_mesh
from gss.protocols import ActionProposal, Backup, Estimate, Pairs, StateProposal, Successors, TailValue
from gss.simulated_backups import Learned, Nearest
from gss.spaces import Box, Finite
from gss.state_proposals import FittedGaussian, FixedGaussian, TransitionMixture
from gss.tails import Rollout
from gss.weighted_backups import KDE, SNIS, MedianOfMeans

__all__ = [
    "KDE",
    "SNIS",
    "ActionMixture",
    "ActionProposal",
    "AnytimePlanner",
    "Backup",
    "Box",
    "Domain",
    "Estimate",
    "Finite",
    "FittedGaussian",
    "FixedGaussian",
    "InputError",
    "Learned",
    "MedianOfMeans",
    "Nearest",
    "Pairs",
    "Plan",
    "Planner",
    "Rollout",
    "StateProposal",
    "Successors",
    "TailValue",
    "TransitionMixture",
    "domains",
    "stochastic_mesh",
    "theory",
]
