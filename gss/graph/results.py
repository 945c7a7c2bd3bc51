"""Reading a searched graph: its plan, its cost and its layers."""

import jax
import jax.numpy as jnp
from jax import Array

from gss.graph.layer import Root
from gss.graph.model import Model
from gss.graph.plan import Graph, Plan
from gss.graph.protocols import Backup
from gss.graph.search import Searched

_TINY = 1e-30  # keeps a coordinate that never varies from dividing by zero


def plan_of(searched: Searched) -> Plan:
    root = jax.tree.map(lambda array: array[0], searched.backed_up[0])
    runs = [run.diagnostics for run in searched.backed_up]
    ess, overlap, max_ratio, _ = map(jnp.concatenate, zip(*runs, strict=True))
    decision = root.best_actions[0], root.values[0], root.first_candidates, root.first_q_values
    return Plan(*decision, ess, overlap, max_ratio, work_of(searched))


def work_of(searched: Searched) -> Array:
    """The simulator steps of the forward pass, the tail and the backward pass."""
    forward = sum(run.work.sum() for run in searched.expanded)
    return forward + searched.tail_work + sum(run.diagnostics.work.sum() for run in searched.backed_up)


def graph_of(searched: Searched, model: Model, backup: Backup, root: Root, depth: int) -> Graph:
    """The first `depth` layers after the root, with the path of the best actions through them."""
    expanded, backed_up, tail_values, _ = searched
    states = [root.state[None], *(layer for run in expanded for layer in run.successors)][: depth + 1]
    values = [*(layer for run in backed_up for layer in run.values), tail_values][: depth + 1]
    actions, path = [layer for run in backed_up for layer in run.best_actions], [0]
    log_proposals = [layer for run in expanded for layer in run.log_proposal]
    for t in range(depth):
        state, action, nodes = states[t][path[t]], actions[t][path[t]], states[t + 1]
        if getattr(backup, "uses_density", False):
            pull = model.log_density(root.key, state[None], action[None], nodes)[0] - log_proposals[t]
        else:
            aim = model.domain.simulate(state, action, jnp.zeros(model.domain.noise_dim))
            pull = -(((nodes - aim) / (nodes.std(axis=0) + _TINY)) ** 2).sum(axis=1)
        path.append(int(pull.argmax()))
    return Graph(states, values, path)
