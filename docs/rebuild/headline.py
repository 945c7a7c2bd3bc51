"""The blocks of the headline comparison, in results.md and the README."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from analysis import gaps, statistics, wording
from docs.rebuild import settings
from docs.rebuild.episodes import LOSES, USUAL_BUDGET, WINS, Episodes, Setting, best_known, load, record
from docs.rebuild.markdown import bold, code, listed, table

BUDGETS = (0.002, USUAL_BUDGET, 0.05)
_OPTIMISERS = ["cem", "mppi", "policy-gradient"]
_SEARCHES = ["gss-paper", "sparse-sampling", "dpw", "vpw", "uct"]
_OTHERS = ["kr-uct", "voot", "vg-uct", "poly-hoot", "cmcgs"]
_RIVALS = [*_OPTIMISERS, *_SEARCHES]


def mean_shares(data: Episodes) -> pd.DataFrame:
    """Each planner's share of the gap at each budget, over the headline's settings, which are taken as independent."""
    shares = gaps.shares_of(data.results).dropna(subset="budget")
    shares = pd.concat([setting.among(shares) for setting in settings.HEADLINE])
    groups = shares.assign(variance=shares["se"] ** 2).groupby(["planner", "budget"])
    means = groups.agg(
        share=("share", "mean"),
        median=("share", "median"),
        variance=("variance", "sum"),
        count=("share", "count"),
        n=("n", "min"),
    )
    return means.assign(margin=statistics.margin(np.sqrt(means["variance"]) / means["count"], means["n"]))


def _tally(data: Episodes, planner: str, rival: str, budget: float) -> Counter[str]:
    played = [setting for setting in settings.HEADLINE if rival not in setting.barred]
    return Counter(data.verdict(setting, planner, rival, budget) for setting in played)


def _record(data: Episodes, planner: str, rival: str, budget: float) -> str:
    return record(_tally(data, planner, rival, budget))


def _standings() -> str:
    data, rows = load("headline"), []
    shares = mean_shares(data).xs(USUAL_BUDGET, level="budget").sort_values("share", ascending=False)
    for label, row in shares.iterrows():
        records = ["" if label == "gss" else _record(data, "gss", str(label), budget) for budget in BUDGETS]
        mean = wording.estimate(100 * row.share, 100 * row.margin)
        rows.append([f"`{label}`", f"{mean}%", f"{row['median']:.1%}", *records])
    first, *later = (f"{budget:g} s" for budget in BUDGETS)
    header = ["Planner", f"Gap closed at {USUAL_BUDGET:g} s: mean", "Median"]
    header.append(f"`gss` wins / undecided / loses, at {first}")
    return table([*header, *(f"At {budget}" for budget in later)], rows)


def _losses_in_words() -> str:
    data, lines = load("headline"), [f"**Where `gss` loses**, at {USUAL_BUDGET:g} s:", ""]
    for rival in _RIVALS:
        if lost := [setting.title for setting in settings.HEADLINE if data.verdict(setting, "gss", rival) == LOSES]:
            lines.append(f"- To `{rival}` on {listed(lost)}.")
    tallies = {rival: _tally(data, "gss", rival, BUDGETS[0]) for rival in _RIVALS}
    if ahead := [rival for rival, tally in tallies.items() if tally[LOSES] > tally[WINS]]:
        lines += ["", f"At {BUDGETS[0]:g} s it loses more settings than it wins against {listed(code(ahead))}."]
    return "\n".join(lines)


def _estimate(data: Episodes, setting: Setting, planner: str) -> str:
    beats_gss = planner not in ("gss", *setting.barred) and data.verdict(setting, "gss", planner) == LOSES
    return bold(data.estimate(setting, planner), beats_gss)


def _returns(data: Episodes, planners: Sequence[str], with_best_known: bool = False) -> str:
    rows = []
    for setting in settings.HEADLINE:
        best = [best_known(data.entry(setting, "gss"))] * with_best_known
        rows.append([setting.title, *best, *(_estimate(data, setting, planner) for planner in planners)])
    return table(["Domain", *["Best known"] * with_best_known, *code(planners)], rows)


def _losses() -> str:
    data = load("headline")

    def winners(setting: Setting, budget: float) -> str:
        better = [rival for rival in _RIVALS if data.verdict(setting, "gss", rival, budget) == LOSES]
        leads = {rival: -data.comparison(setting, "gss", rival, budget).difference for rival in better}
        ranked = sorted(better, key=leads.__getitem__, reverse=True)
        return ", ".join(f"`{rival}` ({wording.rough(leads[rival])})" for rival in ranked)

    rows = [[setting.title, *(winners(setting, budget) for budget in BUDGETS)] for setting in settings.HEADLINE]
    return table(["Domain", *(f"At {budget:g} s" for budget in BUDGETS)], rows)


def _algorithm_1() -> str:
    data, (ours, *rivals) = load("headline"), _SEARCHES
    rows = [
        [f"`{rival}`", *(_record(data, ours, rival, budget) for budget in BUDGETS)] for rival in [*rivals, *_OPTIMISERS]
    ]
    return table(["Against", *(f"At {budget:g} s" for budget in BUDGETS)], rows)


def _other_rivals() -> str:
    data = load("rivals")
    records = [[f"`{rival}`", _record(data, "gss", rival, USUAL_BUDGET)] for rival in _OTHERS]
    standings = table(["Against", "`gss` wins / undecided / loses"], records)
    return "\n".join([_returns(data, ["gss", *_OTHERS]), standings, data.health()])


BLOCKS: dict[str, Callable[[], str]] = {
    "readme": lambda: "\n".join([_standings(), _losses_in_words()]),
    "standings": _standings,
    "returns": lambda: "\n".join(
        [
            _returns(load("headline"), ["gss", *_OPTIMISERS], with_best_known=True),
            _returns(load("headline"), [*_SEARCHES, "guide"]),
        ]
    ),
    "losses": _losses,
    "algorithm-1": _algorithm_1,
    "rivals": _other_rivals,
    "headline-episodes": lambda: load("headline").health(),
}
