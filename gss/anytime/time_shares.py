"""Who leads, and how the time is shared: a challenger gets more of it the faster it closes its gap to the leader."""

import dataclasses
from collections.abc import Mapping

from gss.anytime import settings
from gss.anytime.comparison import Gap


@dataclasses.dataclass
class Standing:
    """Of one candidate, in one episode."""

    share: float  # of the time, against the leader's 1
    credit: float = 0.0  # seconds that it has saved up
    seconds: float = 0.0  # that it has had
    compared_at: float = 0.0  # those, at its last comparison
    earlier_gap: float | None = None  # for each step left; it falls to a smaller gap at once, and rises slowly
    turns: int = 0  # that it had finished by its last comparison

    def closed(self, gap: float, error: float) -> float:
        """The part of its earlier gap that it has surely closed, which is none at first. This `gap` is remembered."""
        earlier = gap if self.earlier_gap is None else self.earlier_gap
        weight = min(2 * (1 - self.compared_at / self.seconds), 1.0) if self.seconds else 1.0
        self.compared_at = self.seconds
        self.earlier_gap = min(earlier + weight * (gap - earlier), gap)
        return 1 - (gap + error) / earlier if earlier > 0 else 0.0


class TimeShares:
    """For one episode. The first of the `shares` leads until a challenger beats it."""

    def __init__(self, shares: Mapping[str, float], head_starts: list[str], adapts: bool) -> None:
        self.standings = {name: Standing(share) for name, share in shares.items()}
        self.head_starts = head_starts
        self.leader = next(iter(shares))
        self._first_shares, self._adapts = shares, adapts

    @property
    def challengers(self) -> list[str]:
        return [name for name in self.standings if name != self.leader]

    def save_up(self, seconds: float) -> None:
        """Add each challenger's share of a round of so many `seconds` to its credit."""
        challengers = [self.standings[name] for name in self.challengers]
        total = 1 + sum(standing.share for standing in challengers)
        for standing in challengers:
            standing.credit = min(standing.credit + seconds * standing.share / total, seconds)

    def charge(self, name: str, seconds: float) -> None:
        standing = self.standings[name]
        standing.seconds += seconds
        if name != self.leader:
            standing.credit -= seconds

    def observe(self, name: str, gap: Gap, steps_left: int) -> None:
        """After a challenger's comparison with the leader."""
        if gap.mean < -settings.STANDARD_ERRORS * gap.error:
            deposed, self.leader = self.leader, name
            self.standings[deposed].share = min(self._first_shares[deposed], settings.MOST_SHARE)
            self.standings[deposed].earlier_gap = None
        elif self._adapts:
            standing = self.standings[name]
            most = min(settings.MOST_RISE * self._first_shares[name], settings.MOST_SHARE)
            earned = settings.SHARE_FOR_CLOSING * standing.closed(gap.mean / steps_left, gap.error / steps_left)
            least = settings.LEAST_SHARE if gap.mean > gap.error else settings.TIED_SHARE
            standing.share = max(min(max(earned, settings.FADING * standing.share), most), least)
