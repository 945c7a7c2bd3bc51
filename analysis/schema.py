"""Every column of an episode table, declared once. The store, episodes.csv and `analysis.load` all follow from this."""

from typing import Literal, NamedTuple


class Column(NamedTuple):
    name: str
    type: Literal["text", "number", "seconds", "whole", "flag"]
    stored_in: Literal["jobs", "episodes"] | None  # None if it is worked out, or comes only from a file
    since: int = 1  # the store's format that added it
    default: bool | None = None  # of a flag
    exported: bool = True  # to episodes.csv


# In the order of episodes.csv. A new column comes last, with a new format, so that the others keep their places.
COLUMNS = [
    Column("domain", "text", "jobs"),
    Column("params", "text", "jobs"),
    Column("planner", "text", "jobs"),
    Column("backend", "text", "jobs"),
    Column("budget", "seconds", "jobs"),
    Column("seed", "whole", None),  # with its job, it is the key of an episode
    Column("status", "text", "episodes"),
    Column("undiscounted_return", "number", "episodes"),
    Column("discounted_return", "number", "episodes"),
    Column("steps", "whole", "episodes"),
    Column("decision_time_mean", "seconds", "episodes"),
    Column("decision_time_max", "seconds", "episodes"),
    Column("work_mean", "number", "episodes"),
    Column("error", "text", "episodes"),
    Column("overrun_rate", "number", "episodes"),
    Column("iterations_mean", "number", "episodes"),
    Column("cpu_share", "number", "episodes"),
    Column("disturbed", "flag", "episodes", default=False),
    Column("hardware", "text", "episodes"),
    Column("device", "text", "episodes"),
    Column("setup_time", "seconds", "episodes"),
    Column("kind", "text", "jobs"),
    Column("options", "text", "jobs"),
    Column("metric", "text", "jobs"),
    Column("best_known", "number", "jobs"),
    Column("cores", "whole", "jobs"),
    Column("domain_version", "text", "jobs"),
    Column("planner_version", "text", "jobs"),
    Column("current", "flag", None, default=True),
    Column("source", "text", None, exported=False),  # the file that a row was read from
    Column("return", "number", None, exported=False),  # of unstated kind
    Column("adjusted_return", "number", "episodes", since=2),
    Column("adjusted_metric", "text", "episodes", since=2, exported=False),
    Column("best_known_kind", "text", "jobs", since=2),
    Column("c_kernel", "flag", "episodes", since=3),
    Column("jax_version", "text", "episodes", since=3),
    Column("step_budget", "whole", "jobs", since=4),
    Column("last_state", "text", "episodes", since=4, exported=False),  # JSON, from which the outcomes are worked out
    Column("outcomes", "text", "episodes", since=4, exported=False),  # JSON; each is exported as a column of its own
]
OUTCOME = "outcome_"  # what the names of those columns start with

# `analysis.load` was released with these first, and in this order. The others follow as they are declared.
_LOADED_FIRST = """
    domain params planner backend seed status error kind options metric hardware device domain_version planner_version
    source undiscounted_return discounted_return return budget decision_time_mean decision_time_max setup_time steps
    work_mean iterations_mean best_known overrun_rate cpu_share cores disturbed current
""".split()  # noqa: SIM905

FORMAT = max(column.since for column in COLUMNS)  # of the store
EXPORTED = [column.name for column in COLUMNS if column.exported]
LOADED = list(dict.fromkeys([*_LOADED_FIRST, *EXPORTED]))


def loaded(*types: str) -> list[str]:
    """The names of the columns of these types in a loaded table, apart from the seed, which may be of any type."""
    chosen = {column.name for column in COLUMNS if column.type in types} - {"seed"}
    return [name for name in LOADED if name in chosen]


def stored_in(table: str) -> list[Column]:
    return [column for column in COLUMNS if column.stored_in == table]
