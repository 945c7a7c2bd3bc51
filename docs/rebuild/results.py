"""The blocks of results.md that follow the headline."""

import json
from collections.abc import Callable, Sequence

from analysis import wording
from docs.rebuild import settings
from docs.rebuild.episodes import LOSES, UNDECIDED, WINS, Episodes, Setting, load
from docs.rebuild.markdown import bold, code, table

_LEFT_OUT = {"no-graph-backup": "No graph", "no-learned-policy": "No policy", "no-control-sequences": "No sequences"}
_ABLATED = [
    *(settings.storage(8), settings.SWING, settings.max_call(5), settings.CLIFF, settings.LONG_WAY),
    *(settings.NOISY_CAR, settings.HILL_CAR, settings.DDI, settings.REACHER),
    Setting("Unstable linear system in a wide box", "unstable-linear"),
    Setting("Flight among pillars", "pillars"),
]
_FOR_ONE_INGREDIENT = [
    Setting("Windy cliff, padded and mixed", "disguised-windy-cliff"),
    Setting("MarsRover 3", "rddl/MarsRover_ippc2023/3"),
    Setting("UAV 5", "rddl/UAV_ippc2023/5"),
]
_SIMULATORS = [
    Setting("`gymnax/Acrobot-v1`", "gymnax/Acrobot-v1", barred=("JaxPlan",)),
    *(Setting(f"`{name}`", name) for name in ("rddl/Reservoir_ippc2023/1", "rddl/Reservoir_ippc2023/3")),
]


def _verdicts(data: Episodes, shown: Sequence[Setting], rivals: Sequence[str]) -> str:
    rows = []
    for rival in rivals:
        found: dict[str, list[str]] = {WINS: [], LOSES: [], UNDECIDED: []}
        for setting in shown:
            if rival not in setting.barred:
                verdict = data.verdict(setting, "gss", rival)
                loss = wording.rough(-data.comparison(setting, "gss", rival).difference)
                found[verdict].append(f"**{setting.title}**, by {loss}" if verdict == LOSES else setting.title)
        wins = f"{len(found[WINS])} of {sum(map(len, found.values()))}"
        rows.append([f"`{rival}`", wins, "; ".join(found[LOSES]), "; ".join(found[UNDECIDED])])
    return table(["Against", "`gss` wins", "Loses on", "Undecided on"], rows)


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

    def cell(setting: Setting, planner: str) -> str:
        differs = planner != "gss" and data.verdict(setting, "gss", planner) != UNDECIDED
        return bold(data.estimate(setting, planner), differs)

    rows = [[setting.title, *(cell(setting, name) for name in ["gss", *_LEFT_OUT])] for setting in _ABLATED]
    return table(["Domain", "`gss`", *_LEFT_OUT.values()], rows)


def _smaller_ingredients() -> str:
    data, rows = load("ablation"), []
    for name in sorted(set(data.frame["planner"]) - {"gss", "guide", *_LEFT_OUT}):
        found: dict[str, list[str]] = {WINS: [], LOSES: [], UNDECIDED: []}
        for setting in (setting for setting in _ABLATED + _FOR_ONE_INGREDIENT if data.has(setting, name)):
            verdict, size = data.verdict(setting, "gss", name), abs(data.comparison(setting, "gss", name).difference)
            found[verdict].append(setting.title if verdict == UNDECIDED else f"{setting.title} ({wording.rough(size)})")
        rows.append([f"`{name.removeprefix('no-')}`", *("; ".join(titles) for titles in found.values())])
    return table(["Ingredient", "Gains return on", "Costs return on", "Undecided on"], rows)


def _simulators() -> str:
    data, planners = load("simulators"), ["gss", "cem", "dpw", "JaxPlan", "random"]
    rows = [[setting.title, *(data.estimate(setting, name) for name in planners)] for setting in _SIMULATORS]
    verdicts = _verdicts(data, _SIMULATORS, planners[1:-1])
    return "\n".join([table(["Domain", *code(planners)], rows), verdicts, data.origin()])


BLOCKS: dict[str, Callable[[], str]] = {
    "variants": lambda: "\n".join([_variants(), load("variants").origin()]),
    "ablation": _ablation,
    "smaller-ingredients": lambda: "\n".join([_smaller_ingredients(), load("ablation").origin()]),
    "simulators": _simulators,
}
