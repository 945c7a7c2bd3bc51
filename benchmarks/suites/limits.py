"""Refusing a suite that is too large, from counts alone. This module never imports JAX."""

from benchmarks.suites.faults import bad_input
from benchmarks.suites.schema import MAX_EPISODES, PlannerEntry, Suite, amount, normal_name
from benchmarks.suites.selection import Selection, includes, names_of
from benchmarks.suites.suite_file import Source

MAX_DOMAINS = 10_000
MAX_PARAMETERS = 1_000_000  # in all domain settings together
MAX_JOBS = 500_000  # each takes over a kilobyte, however few its seeds


def check(suite: Suite, source: Source, selection: Selection) -> None:
    """Each count is checked before anything of that size is made."""

    def limit(what: str, count: int, most: int) -> None:
        if count > most:
            problem = f"The suite has {amount(count)} {what}, and the limit is {most:,}. Split it, or ask for less."
            raise bad_input(source.fault((), problem))

    limit("domain settings", sum(entry.size() for entry in suite.domains), MAX_DOMAINS)
    parameters = sum(entry.size() * (len(entry.params) + len(entry.sweep)) for entry in suite.domains)
    limit("values of parameters in its domain settings", parameters, MAX_PARAMETERS)
    settings = [(":" in entry.name, names_of(entry), params) for entry in suite.domains for params in entry.settings()]

    def covered(planner: PlannerEntry) -> int:
        """A user's domain may call itself anything, so it counts under every name."""
        choices = [(normal_name(choice.name), choice.params) for choice in planner.domains or []]
        if not choices:
            return len(settings)
        return sum(
            any((is_users or name in names) and includes(params, wanted) for name, wanted in choices)
            for is_users, names, params in settings
        )

    jobs = episodes = 0
    for planner in suite.planners:
        own_jobs = covered(planner) * planner.size() * max(1, len(selection.budgets_of(planner, suite)))
        jobs += own_jobs
        episodes += own_jobs * len(selection.seeds_of(planner, suite))
        limit("episodes or more", episodes, MAX_EPISODES)
        limit("combinations of domain setting, planner and budget, or more", jobs, MAX_JOBS)
