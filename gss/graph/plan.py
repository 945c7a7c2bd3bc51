"""What a planner returns."""

from typing import NamedTuple

from jax import Array


class Plan(NamedTuple):
    """The root's decision. Read the fields by name: more may be added.

    The diagnostics are [depth], over each layer's pairs that are not terminal. They are 0 for a layer past the end of
    the episode, and for a backup without importance ratios ρ.
    """

    action: Array  # [m]: the best candidate
    value: Array  # its estimate
    actions: Array  # [n_actions, m]: the root's candidates
    q_values: Array  # [n_actions]
    ess: Array  # the mean effective sample size; near 1, a pair hangs on a single successor
    overlap: Array  # the mean of min(1, mean ρ): the share of a pair's transition that the layer covers
    max_ratio: Array  # the largest ρ, an estimate from below of the paper's d∞
    work: Array  # simulator steps taken, not counting any in a user's own parts


class Graph(NamedTuple):
    """A planning graph, layer by layer from the root."""

    states: list[Array]  # [width, n] each
    values: list[Array]  # [width] each
    path: list[int]  # a node in each layer: the successor that weighs most for the last one's best action
