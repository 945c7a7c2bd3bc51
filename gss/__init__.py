"""Domains and Graph Sparse Sampling in JAX. The names in `__all__` are the public interface."""

from gss import _aliases, domains, mpc, theory
from gss.anytime_planner import AnytimePlanner
from gss.domain import Domain
from gss.errors import InputError
from gss.graph.action_proposals import ActionMixture, AroundPolicy
from gss.graph.backups.regression import Regression
from gss.graph.backups.simulated import Learned, Nearest
from gss.graph.backups.weighted import KDE, SNIS, MedianOfMeans
from gss.graph.plan import Plan
from gss.graph.protocols import ActionProposal, Backup, Estimate, History, Pairs, StateProposal, Successors, TailValue
from gss.graph.state_proposals import AlongPolicy, FittedGaussian, FixedGaussian, TransitionMixture
from gss.graph.tails import PolicyRollout, Rollout
from gss.graph_planner import GraphPlanner
from gss.planner import Planner, stochastic_mesh
from gss.rollouts import rollout
from gss.spaces import Box, Finite

_aliases.install()

__all__ = [
    "KDE",
    "SNIS",
    "ActionMixture",
    "ActionProposal",
    "AlongPolicy",
    "AnytimePlanner",
    "AroundPolicy",
    "Backup",
    "Box",
    "Domain",
    "Estimate",
    "Finite",
    "FittedGaussian",
    "FixedGaussian",
    "GraphPlanner",
    "History",
    "InputError",
    "Learned",
    "MedianOfMeans",
    "Nearest",
    "Pairs",
    "Plan",
    "Planner",
    "PolicyRollout",
    "Regression",
    "Rollout",
    "StateProposal",
    "Successors",
    "TailValue",
    "TransitionMixture",
    "domains",
    "mpc",
    "rollout",
    "stochastic_mesh",
    "theory",
]
