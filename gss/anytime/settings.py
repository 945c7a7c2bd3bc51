"""The sizes and constants of the race. They were chosen on seeds from 20,000, and are the same for every domain."""

import dataclasses
from typing import Any

from gss.domain import Domain, check_domain
from gss.errors import whole_number
from gss.graph.kept import candidates, stages
from gss.mpc.elites import LEAST_ROLLOUTS
from gss.mpc.optimiser import Growth

# The candidates.
NEAR_GROWTH = Growth(first=14, iterations=30)  # of its lookahead; a long one that is still raw drowns the first steps
NOISELESS_GROWTH = Growth(first=24, iterations=6)  # a sequence settles sooner where its scores are exact
NEAR_TURN = 3  # iterations, since a new sequence takes two to become the nominal
FAR_OVERREACH = 1.3  # the far sequence looks so many times as far as the best path lasts,
LEAST_FAR_STEPS = 20  # which counts as at least this long
EXPLORING_SHARE = 0.3  # of the far sequence's iterations
PULSES = 0.5  # the share of its perturbations that are large, and move a few coordinates for a while
DESCENT_TURN = 8  # iterations, each of a few rollouts
MOST_REGULATED_COORDINATES = 48  # of a state and an action together; linear feedback costs their cube
MOST_REGULATED_STEPS = 200
MOST_GRAPH_COORDINATES = 64  # of a state; the graph's metric costs their cube too
RESOLVED_DIRECTIONS = 2  # even a first graph fills so many

# The useful part of a box. It is narrowed if a pilot's largest action lies between these shares of the range.
LEAST_USED, MOST_USED = 1e-4, 0.04
BOX_MARGIN = 2.5  # times that action, to either side of 0
PILOT_DECISIONS, PILOT_ROUNDS = 16, 4

# The comparison.
COMPARISON_BATCH = 1500, 16, 128  # episodes: as many as take so many steps together, within this range
COMPARISON_SHARE = 0.04  # of a round, for a candidate's batches; it plays at least one
MOST_BATCHES = 16
SPREAD_STEPS = 8  # over which noise spreads a sequence's states; its regulator weighs departures by that spread
STANDARD_ERRORS = 1.5  # by which a challenger must be ahead to take the lead

# The challengers' shares of the time, against the leader's 1. The first that is listed leads at the start.
FIRST_SHARES = {"policy": 1.0, "ilqg": 0.2, "descent": 1.0, "near": 0.5, "far": 0.2, "graph": 8.0}
# Without noise, feedback is worth little.
NOISELESS_SHARES = {"near": 1.0, "ilqg": 0.3, "descent": 0.5, "far": 1.0, "policy": 0.2, "graph": 0.5}
GRAPH_DECLINE = 1 / 3  # of its first share, for each coordinate of the state beyond those that it resolves
SHARE_FOR_CLOSING = 8.0  # times the part of its gap that a challenger has closed since its best comparison
MOST_RISE, MOST_SHARE = 2.0, 2.0  # that can be earned so: against its first share, and outright
FADING = 0.4  # of its share, that a challenger keeps if it has earned less
LEAST_SHARE, TIED_SHARE = 0.03, 0.3  # the second, for one that is not clearly behind
# These take their first turn at once, as it is cheap and may settle the route. Where the graph is the favourite, it
# needs that time, and only the far sequence's path.
HEAD_STARTS, HEAD_STARTS_BEFORE_A_GRAPH = ("ilqg", "descent", "near", "far"), ("far",)

# The rounds.
ROUND_SECONDS = 0.008  # at least, as each has a dozen calls to pay for
ROUND_GROWTH = 0.25  # and at least this share of all the episode's earlier ones
SAVED_SHARE = 0.4  # of a round: a challenger saves up for a turn and its comparison, or else for this much
COUNTED_TURNS, COUNTED_BATCHES = 2, 4  # of each candidate, where rounds are counted and not timed

LEAST_SIZES = {
    "width": 2,
    "n_actions": 1,
    "depth": 1,
    "lookahead": 1,
    "reach": 1,
    "rollouts": LEAST_ROLLOUTS,
    "scenarios": 1,
}


@dataclasses.dataclass(frozen=True)
class Settings:
    """The sizes, which `AnytimePlanner` describes."""

    width: int = 256
    n_actions: int = 8
    depth: int = 16
    lookahead: int = 50
    reach: int = 1000
    rollouts: int = 192
    scenarios: int = 4

    @classmethod
    def checked(cls, domain: Domain, **sizes: Any) -> "Settings":
        """The settings for `domain` with these sizes, cut to its horizon. A size of None takes its default."""
        check_domain(domain)
        given = {name: whole_number(name, size, LEAST_SIZES[name]) for name, size in sizes.items() if size is not None}
        wanted = cls(**{"n_actions": candidates.count(domain.actions, None)} | given)
        lookahead = min(wanted.lookahead, domain.horizon)
        reach = min(max(wanted.reach, lookahead), domain.horizon)
        return dataclasses.replace(wanted, lookahead=lookahead, reach=reach)

    @property
    def sizes(self) -> dict[str, int]:
        return dataclasses.asdict(self)

    def regulated_steps(self, domain: Domain) -> int:
        """For how many linear feedback is worked out, by iLQG or to track a sequence. It is 0 for a large domain."""
        is_small = domain.state_dim + domain.actions.dim <= MOST_REGULATED_COORDINATES
        return min(self.reach, MOST_REGULATED_STEPS) if is_small else 0

    def builder(self, domain: Domain) -> stages.Builder:
        """Of the graph, whose one set of nodes stands for all its layers. Its sizes are kept within what it allows."""
        n_actions = min(max(self.n_actions, candidates.LEAST), candidates.MOST)
        return stages.Builder.checked(domain, min(self.width * self.depth, stages.MOST_WIDTH), n_actions, stages.DRAWS)
