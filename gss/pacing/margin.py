"""Ending a decision early by as much as the earlier ones have been late."""

_RATE = 0.5  # of a decision's lateness, that is added to the margin
_MOST_LATE = 0.2  # of a budget, that is believed of one decision, as a stall says nothing of the next
_MOST_SHARE = 0.4


class Margin:
    """The `share` of a budget that is kept back, for one episode.

    A program is timed at set-up by calling it again and again. Among other programs it finds the processor's caches
    cold, so a decision of many short calls takes longer than their costs add up to.
    """

    def __init__(self) -> None:
        self.share = 0.0

    def learn(self, late: float) -> None:
        """From a decision that ended this share of its budget after the deadline, or before it if negative."""
        self.share = min(max(self.share + _RATE * min(late, _MOST_LATE), 0.0), _MOST_SHARE)
