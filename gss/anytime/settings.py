"""Every size and constant of the anytime planner, with its reason."""

import dataclasses
from typing import Any

from gss.domain import Domain, check_domain
from gss.errors import whole_number
from gss.mpc.elites import LEAST_ROLLOUTS
from gss.mpc.optimiser import Growth
from gss.spaces import Finite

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
    """The defaults were chosen on seeds from 10,000, and are the same for every domain."""

    # The sizes, which `AnytimePlanner` describes.
    width: int = 96
    n_actions: int = 8
    depth: int = 12
    lookahead: int = 50
    reach: int = 1000
    rollouts: int = 192
    scenarios: int = 4
    growth: Growth = Growth(first=14, iterations=100)  # noqa: RUF009 - of the near sequence's lookahead
    exact_growth: Growth = Growth(first=30, iterations=10)  # noqa: RUF009 - with no noise for far steps to magnify
    exploring_every: int = 15  # iterations on the far sequence, of which the first looks for a new path

    # The graph. The root is one node and makes the decision, so it gets many more candidates and draws of the noise.
    draws: int = 16
    root_actions: int = 64
    root_draws: int = 128
    tail_scenarios: int = 2  # one antithetic pair
    # What each eight nodes of a layer follow.
    paths: tuple[str, ...] = ("graph", "sequence", "optimistic", "policy", "graph", "graph", "optimistic", "graph")
    # Before each graph the metric is improved for some rounds, on noisy paths around the optimistic sequence.
    metric_rounds: int = 3
    metric_paths: int = 32
    metric_exploration: float = 0.2  # of the action range

    # The comparison by simulation.
    comparison_batch: tuple[int, int, int] = 3000, 32, 128  # episodes: so many steps together, within this range
    comparison_memory: float = 0.7  # the weight of each comparison against the next
    finite_episodes: int = 2  # times as many for a finite set, where a wrong choice costs more than a small step
    disaster: float = 4.0  # median absolute deviations below the median: further than ordinary bad luck goes
    short_sighted_steps: int = 6  # that the lookahead grows by whenever the policy beats the sequence without noise
    most_first_actions: int = 8  # of a finite set that are each tried as the first action

    # Sharing the time. Each activity has its least share, and the rest goes by a running count of comparisons won.
    least_share: float = 0.1
    # What the policy gets besides while it clearly improves, and trails the leader by no more than so many median
    # absolute deviations of its return. Where luck is far smaller than that gap, replanning is feedback enough.
    learning_share: float = 1.8
    learning_gap: float = 2.2
    # What graphs get besides at the start of an episode, where they choose its route, if they resolve the noise along
    # every direction of at least this importance. It fades as a win does.
    opening_share: float = 1.2
    least_importance: float = 0.15
    opening_passes: int = 5  # then the first pass is one in so many, to see early whether the policy needs the time
    first_wins: tuple[tuple[str, float], ...] = ("near", 0.7), ("far", 0.2), ("policy", 0.2)
    win_memory: float = 0.75
    pass_seconds: float = 0.004  # between comparisons,
    pass_comparisons: float = 8.0  # or as long as this many of them take, if that is longer
    # What a pass holds where passes are counted and not timed.
    counted_steps: tuple[tuple[str, int], ...] = ("near", 12), ("far", 2), ("policy", 12), ("graph", 1)

    @classmethod
    def checked(cls, domain: Domain, **sizes: Any) -> "Settings":
        """The settings for `domain` with these sizes, cut to its horizon. A size of None takes its default."""
        check_domain(domain)
        given = {name: whole_number(name, size, LEAST_SIZES[name]) for name, size in sizes.items() if size is not None}
        if isinstance(domain.actions, Finite):  # as many pairs as a box gets, in more layers
            given.setdefault("depth", cls.depth * max(cls.n_actions // len(domain.actions.values), 1))
        wanted = cls(**given)  # type: ignore[arg-type]
        depth = min(wanted.depth, domain.horizon)
        lookahead = min(max(wanted.lookahead, depth), domain.horizon)
        reach = min(max(wanted.reach, lookahead), domain.horizon)
        return dataclasses.replace(wanted, depth=depth, lookahead=lookahead, reach=reach)

    @property
    def sizes(self) -> dict[str, int]:
        return {name: getattr(self, name) for name in LEAST_SIZES}
