"""The sizes and switches of the anytime planner."""

from collections.abc import Iterable
from dataclasses import dataclass

from gss.domain import Domain
from gss.errors import InputError, suggest, whole_number

INGREDIENTS = ("graph-backup", "adaptation", "warm-start", "shared-noise", "several-scales", "plain-actions")


@dataclass(frozen=True)
class Settings:
    """See `AnytimePlanner`."""

    width: int
    n_actions: int
    depth: int
    lookahead: int
    rollouts: int
    scenarios: int
    without: frozenset[str]

    @staticmethod
    def checked(
        domain: Domain,
        width: int | None,
        n_actions: int,
        depth: int,
        lookahead: int,
        rollouts: int,
        scenarios: int,
        without: Iterable[str],
    ) -> "Settings":
        if not isinstance(domain, Domain):
            raise InputError(f"`domain` must be a gss.Domain, not {domain!r}. gss.domains.load(name) gives one.")
        without = frozenset([without] if isinstance(without, str) else without)
        for name in without.difference(INGREDIENTS):
            raise InputError(f"Unknown ingredient {name!r} in `without`. {suggest(str(name), INGREDIENTS)}")
        depth = min(whole_number("depth", depth), domain.horizon)
        return Settings(
            whole_number("width", (128 if domain.state_dim <= 3 else 48) if width is None else width, least=2),
            whole_number("n_actions", n_actions),
            depth,
            min(max(whole_number("lookahead", lookahead), depth), domain.horizon),
            whole_number("rollouts", rollouts, least=32),
            whole_number("scenarios", scenarios),
            without,
        )
