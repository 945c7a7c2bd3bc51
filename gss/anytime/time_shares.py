"""Sharing a decision's time among the planner's activities, with more for those that win the comparisons."""

from collections.abc import Callable, Mapping

from gss.anytime.deadline import TimedProgram, time_left
from gss.anytime.settings import Settings


class TimeShares:
    """For one episode. An activity whose step is longer than its share saves up, over several decisions if need be."""

    def __init__(self, settings: Settings, activities: Mapping[str, TimedProgram], comparison: TimedProgram) -> None:
        self._settings, self._activities, self._comparison = settings, activities, comparison
        self._wins = {name: dict(settings.first_wins).get(name, 0.0) for name in activities}
        self._extra = {"policy": 0.0, "graph": 0.0}
        self._undecided = False  # between the graph and the policy, before any comparison
        self._credit = dict.fromkeys(activities, 0.0)  # seconds

    def run_pass(self, deadline: float, run: Callable[[str, int], object]) -> bool:
        """`run` each activity for its number of steps, and leave time to compare. Says whether another pass fits."""
        settings, end = self._settings, deadline - self._comparison.seconds
        usual = max(settings.pass_seconds, settings.pass_comparisons * self._comparison.seconds)
        passes = max(int(time_left(deadline) / usual), 1)
        short, self._undecided = self._undecided and time_left(deadline) > usual, False
        passes = max(passes, settings.opening_passes) if short else passes
        seconds = max(time_left(end), 0.0) / passes
        shares = {name: settings.least_share + wins + self._extra.get(name, 0.0) for name, wins in self._wins.items()}
        for name, program in self._activities.items():
            earned = self._credit[name] + seconds * shares[name] / sum(shares.values())
            self._credit[name] = min(earned, seconds + program.seconds)
            self._spend(name, min(int(self._credit[name] / program.seconds), program.steps_before(end)), run)
        if short:  # whatever it shows, the first decision gets a graph
            self._credit["graph"] = self._activities["graph"].seconds
        if passes > 1 and self._activities:
            return True
        for name in sorted(shares, key=shares.__getitem__, reverse=True):
            while count := self._activities[name].steps_before(end):
                self._spend(name, count, run)
        return False

    def open(self, fine: bool, finite: bool) -> None:
        """Before an episode's first comparison: whether a graph can resolve the noise, and whether actions are finite.

        A finite choice may end the episode at once, before a policy that started slowly has learned to wait.
        """
        self._undecided = fine and not finite
        self._extra = {"policy": self._settings.learning_share * finite, "graph": self._settings.opening_share * fine}

    def observe(self, winner: str, learning: float) -> None:
        """After a comparison: its `winner`, and how clearly the policy is `learning`, from 0 to 1."""
        memory = self._settings.win_memory
        self._extra = {"policy": self._settings.learning_share * learning, "graph": memory * self._extra["graph"]}
        self._wins = {name: memory * wins + (1 - memory) * (name == winner) for name, wins in self._wins.items()}

    def _spend(self, name: str, count: int, run: Callable[[str, int], object]) -> None:
        if count:
            run(name, count)
            self._credit[name] = max(self._credit[name] - count * self._activities[name].seconds, 0.0)
