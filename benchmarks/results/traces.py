"""An episode step by step. It holds its own names, so that it can be shown without its domain."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_DECISION_COLUMNS = {"time": "decision_time", "work": "work", "iterations": "iterations"}


class Trace(NamedTuple):
    state_names: list[str]
    states: list[list[float]]  # one more than the steps
    actions: list[list[float]]
    rewards: list[float]
    decisions: list[dict[str, Any]]  # as `episodes.play` collects them; one more than the steps if the last failed

    @staticmethod
    def of(
        names: Sequence[str] | None, start: np.ndarray, transitions: Sequence[Any], decisions: list[dict[str, Any]]
    ) -> "Trace":
        """From the `transitions` (state, action, reward, successor) that followed the `start`."""
        return Trace(
            list(names or map(str, range(len(start)))),
            [start.tolist(), *(successor.tolist() for *_, successor in transitions)],
            [action.tolist() for _, action, _, _ in transitions],
            [reward for _, _, reward, _ in transitions],
            decisions,
        )

    @staticmethod
    def from_json(text: str) -> "Trace":
        return Trace(**json.loads(text))

    def to_json(self) -> str:
        return json.dumps(self._asdict(), default=float)

    def table(self) -> "pd.DataFrame":
        """A row for each state. That of the last has no decision."""
        import pandas as pd  # here, so that workers start without it

        decisions = pd.DataFrame(self.decisions, columns=list(_DECISION_COLUMNS), dtype=float)
        parts = [
            pd.DataFrame({"step": range(len(self.states))}),
            pd.DataFrame(self.states, columns=self.state_names).add_prefix("state_"),
            pd.DataFrame(self.actions).add_prefix("action_"),
            pd.DataFrame({"reward": self.rewards}, dtype=float),
            decisions.rename(columns=_DECISION_COLUMNS),
            pd.DataFrame([decision["diagnostics"] for decision in self.decisions]).add_prefix("planner_"),
        ]
        return pd.concat(parts, axis=1)
