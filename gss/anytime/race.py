"""The race: in each round the leader improves, and so do the challengers that have saved up the time.

A challenger that has finished a turn is compared with the leader. The race knows nothing of what they are.
"""

import math
from collections.abc import Mapping

import numpy as np

from gss.anytime import settings
from gss.anytime.comparison import Comparison, Gap, Outcome
from gss.anytime.runner import Moment, Offer, Runner
from gss.anytime.time_shares import TimeShares
from gss.pacing.clock import now, time_left


class Race:
    """For one episode."""

    def __init__(self, runners: Mapping[str, Runner], comparison: Comparison, shares: TimeShares, offer: Offer) -> None:
        self._runners, self._comparison, self._shares, self._offer = runners, comparison, shares, offer
        self._seconds = 0.0  # that its rounds have had
        self._leading: Outcome | None = None  # the leader's, in this round
        self.rounds, self.work = 0, 0.0

    @property
    def action(self) -> np.ndarray:
        """The leader's [m]."""
        return self._runners[self._shares.leader].action

    def run_until(self, moment: Moment, end: float) -> None:
        """Rounds are short at first, while little is known of the candidates. The leader gets what the last leaves."""
        self._leading = None
        self._head_starts(moment, end)
        rounds = 2
        while rounds > 1:
            usual = max(settings.ROUND_SECONDS, settings.ROUND_GROWTH * self._seconds)
            rounds = max(int(time_left(end) / usual), 1)
            self._timed_round(moment, max(time_left(end), 0.0) / rounds)
        self._improve(self._shares.leader, moment, time_left(end))

    def counted_round(self, moment: Moment) -> None:
        """Every candidate has a fixed number of steps, so that episodes repeat exactly."""
        batches = dict.fromkeys(self._runners, settings.COUNTED_BATCHES)
        self._lead(moment, None)
        for name in self._shares.challengers:
            self._improve(name, moment, None)
            self._compare(name, moment, batches)

    def _head_starts(self, moment: Moment, end: float) -> None:
        """Some first turns are cheap, and may settle the route. They are taken at once, as far as they fit."""
        batches, is_first = dict.fromkeys(self._runners, 1), True
        for name in self._shares.head_starts:
            if self._runners[name].turns or self._to_finish(name) + self._comparing(name, batches) > time_left(end):
                continue
            if is_first:
                self._lead(moment, 0.0)
                is_first = False
            self._improve(name, moment, self._to_finish(name))
            if name != self._shares.leader:
                self._compare(name, moment, batches)

    def _timed_round(self, moment: Moment, seconds: float) -> None:
        end = now() + seconds
        batches = {name: self._comparison.batches(name, seconds) for name in self._runners}
        self._leading = None
        self._shares.save_up(seconds)
        wanted = {name: self._wanted(name, seconds, batches) for name in self._shares.challengers}
        least = min(self._runners[self._shares.leader].least_seconds, seconds)
        self._lead(moment, max(seconds - sum(wanted.values()), least))
        for name, own in wanted.items():
            given, comparing = min(own, time_left(end)), self._comparing(name, batches)
            if given >= self._to_finish(name) + comparing:
                self._improve(name, moment, given - comparing)
                self._compare(name, moment, batches)
            elif given >= self._runners[name].least_seconds:
                self._improve(name, moment, min(given, self._to_finish(name)))
        self._seconds += seconds

    def _wanted(self, name: str, seconds: float, batches: Mapping[str, int]) -> float:
        """What a challenger would spend in a round of so many `seconds`. While its credit is small, it saves up."""
        standing = self._shares.standings[name]
        needed = self._to_finish(name) + self._comparing(name, batches)
        return standing.credit if standing.credit >= min(needed, settings.SAVED_SHARE * seconds) else 0.0

    def _to_finish(self, name: str) -> float:
        """The seconds until a challenger has something new to compare."""
        runner = self._runners[name]
        return runner.turn_seconds if runner.turns == self._shares.standings[name].turns else 0.0

    def _comparing(self, name: str, batches: Mapping[str, int]) -> float:
        """The seconds of a challenger's comparison. The leader is played once in a round."""
        played = [name] if self._leading else [name, self._shares.leader]
        return sum(self._comparison.seconds(other, batches[other]) for other in played)

    def _lead(self, moment: Moment, seconds: float | None) -> None:
        self.rounds += 1
        self._leading = None
        self._improve(self._shares.leader, moment, seconds)

    def _improve(self, name: str, moment: Moment, seconds: float | None) -> None:
        began = now()
        self.work += self._runners[name].improve(moment, self._offer, seconds)
        self._shares.charge(name, now() - began)

    def _compare(self, name: str, moment: Moment, batches: Mapping[str, int]) -> None:
        """A challenger meets the leader, if it has finished a turn since it last did."""
        turns, standing, began = self._runners[name].turns, self._shares.standings[name], now()
        if turns == standing.turns:
            return
        standing.turns = turns
        self._leading = self._leading or self._play(self._shares.leader, moment, batches)
        outcome = self._play(name, moment, batches)
        self._shares.charge(name, now() - began)
        self._shares.observe(name, Gap.between(self._leading, outcome), moment.steps_left)
        if self._shares.leader == name:
            self._leading = outcome

    def _play(self, name: str, moment: Moment, batches: Mapping[str, int]) -> Outcome:
        """Its path becomes the offer, unless one from this decision is better."""
        outcome = self._comparison.play(name, moment, self.rounds, batches[name])
        standard = self._offer.value if self._offer.steps_left == moment.steps_left else -math.inf
        if outcome.offer and outcome.offer.value > standard:
            self._offer = outcome.offer
        self.work += outcome.work
        return outcome
