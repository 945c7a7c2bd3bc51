"""The blocks of results.md and the README."""

import json
from collections.abc import Callable, Sequence
from typing import Any

from analysis import statistics, wording
from docs.rebuild import settings
from docs.rebuild.episodes import LOSES, UNDECIDED, WINS, Episodes, Setting, load
from docs.rebuild.markdown import bold, code, listed, table
from docs.rebuild.settings import CLIFF, DDI, LUNAR, REACHER

_SHORT_BUDGET, _LONG_BUDGET = 0.002, 0.1
_KINDS = {"optimum": "", "best-found": " (found)", "upper-bound": " (bound)"}
_IN_README = [
    *(settings.storage(8), settings.SWING, settings.max_call(5), settings.SUPPLY_CHAIN, CLIFF),
    *(settings.MOUNTAIN_CAR, DDI, LUNAR, REACHER),
]
_WITH_ALL_RIVALS = [DDI, LUNAR, REACHER, CLIFF, settings.storage(1)]
_RIVALS = ["cem-tuned", "mppi", "mppi-tuned", "dpw-tuned", "vpw-tuned", "gss-paper", "sparse-sampling"]
_LEFT_OUT = {"no-graph-backup": "No graph", "no-learned-policy": "No policy", "no-control-sequences": "No sequences"}
_ABLATED = [*settings.ALL, Setting("Windy cliff, padded and mixed", "disguised-windy-cliff")]
_SIMULATORS = [
    Setting(f"`{name}`", name)
    for name in ("gymnax/Acrobot-v1", "rddl/Reservoir_ippc2023/1", "rddl/Reservoir_ippc2023/3")
]


def _best_known(entry: Any) -> str:
    return f"{entry.best_known:.2f}".replace("-", "−") + _KINDS[entry.best_known_kind]


def _returns(shown: Sequence[Setting]) -> str:
    data, planners, rows = load("optimum"), ["gss", "cem", "guide"], []
    for setting in shown:
        entry = data.entry(setting, "gss")
        rows.append([setting.title, entry.n, _best_known(entry), *(data.estimate(setting, name) for name in planners)])
    return table(["Domain", "Seeds", "Best known", *code(planners)], rows)


def _rivals() -> str:
    data = load("optimum")
    rows = [[f"`{name}`", *(data.estimate(setting, name) for setting in _WITH_ALL_RIVALS)] for name in _RIVALS]
    return table(["Planner", *(setting.title for setting in _WITH_ALL_RIVALS)], rows)


def _verdicts(data: Episodes, shown: Sequence[Setting], pairs: Sequence[tuple[str, str]]) -> str:
    rows = []
    for planner, rival in pairs:
        found: dict[str, list[str]] = {WINS: [], LOSES: [], UNDECIDED: []}
        for setting in shown:
            if data.has(setting, planner) and data.has(setting, rival):
                verdict = data.verdict(setting, planner, rival)
                loss = wording.rough(-data.comparison(setting, planner, rival).difference)
                found[verdict].append(f"**{setting.title}**, by {loss}" if verdict == LOSES else setting.title)
        wins = f"{len(found[WINS])} of {sum(map(len, found.values()))}"
        rows.append([*code([planner, rival]), wins, "; ".join(found[LOSES]), "; ".join(found[UNDECIDED])])
    return table(["Planner", "Against", "Wins", "Loses on", "Undecided on"], rows)


def _optimum_verdicts() -> str:
    pairs = [*(("gss", rival) for rival in ["cem", *_RIVALS]), ("gss-paper", "sparse-sampling")]
    return _verdicts(load("optimum"), settings.ALL, pairs)


def _verdict_in_words() -> str:
    data, losses = load("optimum"), []
    wins = sum(data.verdict(setting, "gss", "cem") == WINS for setting in settings.ALL)
    for setting in settings.ALL:
        rivals = [rival for rival in ["cem", *_RIVALS] if data.has(setting, rival)]
        if better := [rival for rival in rivals if data.verdict(setting, "gss", rival) == LOSES]:
            losses.append(f"to {listed(code(better))} on {setting.title}")
    lost = ", and ".join(losses) or "nowhere"
    return f"`gss` beats `cem` on {wins} of {len(settings.ALL)} settings. **It loses {lost}.**"


def _budgets() -> str:
    data, rows = load("optimum"), []
    for setting in settings.ALL:
        gains = (data.returns(setting, "gss", _LONG_BUDGET) - data.returns(setting, "gss")).dropna()
        gain = wording.estimate(gains.mean(), float(statistics.margin(gains.sem(), len(gains))))
        rows.append([setting.title, data.estimate(setting, "gss", _SHORT_BUDGET), gain, len(gains)])
    return table(["Domain", "`gss` at 0.002 s", "Gain from 0.01 to 0.1 s", "Seeds of that gain"], rows)


def _variants() -> str:
    entries, rows = load("variants").results.entries, []
    entries = entries.assign(short=entries["regret"] / entries["best_known"].abs()).sort_values("short")
    for entry in entries[entries["planner"] == "gss"].itertuples():
        params = json.loads(entry.params)
        changes = ["no guide"] * (not params.get("guide", True)) + ["padded and mixed"] * params.get("mixed", False)
        name = f"`{params.get('of', entry.domain)}`" + (f" × {params['count']}" if "count" in params else "")
        estimate = wording.estimate(entry.mean, entry.margin)
        rows.append([name, ", ".join(changes).capitalize(), estimate, f"{entry.short:.1%}"])
    return table(["Problem", "Disguise", "`gss`", "Short of the best known by"], rows)


def _ablation() -> str:
    data = load("ablation")

    def regret(setting: Setting, planner: str) -> str:
        entry = data.entry(setting, planner)
        differs = planner != "gss" and data.verdict(setting, "gss", planner) != UNDECIDED
        return bold(wording.estimate(entry.regret, entry.margin), differs)

    rows = [[setting.title, *(regret(setting, name) for name in ["gss", *_LEFT_OUT])] for setting in _ABLATED]
    return table(["Domain", "`gss`", *_LEFT_OUT.values()], rows)


def _smaller_ingredients() -> str:
    data, rows = load("ablation"), []
    for name in sorted(set(data.frame["planner"]) - {"gss", "guide", *_LEFT_OUT}):
        found: dict[str, list[str]] = {WINS: [], LOSES: [], UNDECIDED: []}
        for setting in (setting for setting in _ABLATED if data.has(setting, name)):
            verdict, size = data.verdict(setting, "gss", name), abs(data.comparison(setting, "gss", name).difference)
            found[verdict].append(setting.title if verdict == UNDECIDED else f"{setting.title} ({size:.2g})")
        rows.append([f"`{name.removeprefix('no-')}`", *("; ".join(titles) for titles in found.values())])
    return table(["Ingredient", "Gains return on", "Costs return on", "Undecided on"], rows)


def _simulators() -> str:
    data, planners = load("simulators"), ["gss", "cem", "dpw", "JaxPlan", "random"]
    rows = [
        [setting.title, *(data.estimate(setting, name) if data.has(setting, name) else "" for name in planners)]
        for setting in _SIMULATORS
    ]
    verdicts = _verdicts(data, _SIMULATORS, [("gss", rival) for rival in planners[1:-1]])
    return "\n".join([table(["Domain", *code(planners)], rows), verdicts, data.health()])


BLOCKS: dict[str, Callable[[], str]] = {
    "readme": lambda: "\n".join([_returns(_IN_README), _verdict_in_words()]),
    "returns": lambda: _returns(settings.ALL),
    "rivals": _rivals,
    "verdicts": _optimum_verdicts,
    "budgets": _budgets,
    "optimum-episodes": lambda: load("optimum").health(),
    "variants": lambda: "\n".join([_variants(), load("variants").health()]),
    "ablation": _ablation,
    "smaller-ingredients": lambda: "\n".join([_smaller_ingredients(), load("ablation").health()]),
    "simulators": _simulators,
}
