"""The blocks of times: in results.md, the harness's in running.md, and the bridge's in julia.md."""

from collections.abc import Callable

from analysis import wording
from docs.measure.records import Measurement
from docs.rebuild.episodes import Setting, load
from docs.rebuild.markdown import listed, table, two_figures

_ROLLED_OUT = {"rotating-ddi": "DDI", "lunar-lander": "Lunar Lander", "reacher": "Reacher"}
_PLANNED = {"storage": "Storage", "windy-cliff": "Windy cliff", "rotating-ddi": "DDI"}
_PARTS = {
    "control-sequences": "`gss` with only its control sequences",
    "learned-policy": "With only its learned policy",
    "graph-backup": "With only its graph",
}
_LARGE_BUDGET = 0.1
_LARGE_MODELS = [
    Setting("Gymnasium's inverted pendulum", "inverted-pendulum"),
    Setting("Gymnasium's hopper", "hopper"),
    Setting("A linear system in 200 dimensions", "linear-system"),
    Setting("A network of 2 × 256 units", "network"),
    Setting("An ODE under diffrax's Tsit5", "oscillator", barred=("dpw",)),
]


def _processor(*data: Measurement) -> str:
    return f"Measured on an {listed(sorted({measurement.hardware for measurement in data}))}."


def _kernels(backup: Measurement, rollouts: Measurement) -> str:
    plain, tiles, kernel = (
        two_figures(backup.value(name))
        for name in (
            "broadcast and softmax",
            "pure JAX tiles, against that",
            "the kernel that GSS uses here, against that",
        )
    )
    gains = [
        f"{two_figures(rollouts.value(f'{name}: GSS against the native DPW'))}× on {title}"
        for name, title in _ROLLED_OUT.items()
    ]
    return (
        f"- **The backup**, on 32,768 × 512 edges in 8-D. Plain JAX, with a broadcast and a softmax, does {plain} G "
        f"edges a second. Our tiles in pure JAX are {tiles} times as fast, and the C kernel {kernel} times.\n"
        f"- **The guide's rollouts** against the native DPW, in steps a second: {listed(gains)}.\n"
    )


def _parts(data: Measurement) -> str:
    trees = [f"{name}: the native DPW" for name in _PLANNED]
    rows = [["The native DPW", *(f"{two_figures(data.value(tree))} M" for tree in trees)]]
    for part, title in _PARTS.items():
        gains = (data[tree, f"gss with only its {part}, against that"].value for tree in trees)
        rows.append([title, *(f"{two_figures(gain)}×" for gain in gains)])
    return table(["Simulator steps a second", *_PLANNED.values()], rows)


def _timed(data: Measurement) -> dict[str, list[str]]:
    """The start of a row for each plan that was timed."""
    return {plan: [plan.partition(":")[0].capitalize(), f"{two_figures(data.value(plan))} s"] for plan in data.subjects}


def _plans(data: Measurement) -> str:
    rows = [[*row, f"{data[plan, 'peak memory of the process'].value:.0f} MB"] for plan, row in _timed(data).items()]
    return table(["Algorithm 1 on DDI", "A plan", "Peak memory of the process"], rows)


def _cores(data: Measurement) -> str:
    rows = [[*row, f"{data[plan, 'two cores against one'].value:.1f}×"] for plan, row in _timed(data).items()]
    return table(["With 64 actions", "A plan on one core", "Gain from a second"], rows)


def _speed() -> str:
    data = [Measurement(f"speed-{name}") for name in ("backup", "rollouts", "parts", "scale", "cores")]
    backup, rollouts, parts, scale, cores = data
    return "\n".join([_kernels(backup, rollouts), _parts(parts), _plans(scale), _cores(cores), _processor(*data)])


def _planners() -> str:
    data = operations, set_up = [Measurement(f"speed-{name}") for name in ("operations", "set-up")]
    ratios = {
        subject.partition(":")[0]: operations.value(subject) for subject in operations.subjects if "DPW" in subject
    }
    least, most = min(ratios, key=ratios.__getitem__), max(ratios.values())
    ordinary = (
        f"On {len(ratios)} small domains that each use one common operation, CEM takes up to {two_figures(most)} times "
        f"the steps of DPW. The least is {two_figures(ratios[least])} times, with {least}.\n"
    )
    rddl = [
        [name, f"{two_figures(operations.value(name) / 1e3)} M"] for name in operations.subjects if "DPW" not in name
    ]
    times = [[name, f"{two_figures(set_up.value(name))} s"] for name in set_up.subjects]
    tables = table(["On RDDL's problems", "Steps"], rddl), table(["Setting a planner up for 0.01 s", "Takes"], times)
    return "\n".join([ordinary, *tables, _processor(*data)])


def _large_models() -> str:
    data, products = load("large-models"), Measurement("speed-products")

    def set_up(setting: Setting, planner: str) -> str:
        return f"{data.setup_time(setting, planner, _LARGE_BUDGET):.0f} s"

    def tree(setting: Setting) -> list[str]:
        if "dpw" in setting.barred:
            return ["Cannot run", ""]
        entry = data.entry(setting, "dpw", _LARGE_BUDGET)
        return [set_up(setting, "dpw"), _seconds(entry.decision_time_mean / entry.work_mean)]

    def product(setting: Setting) -> str:
        return _seconds(products[setting.domain, "product"].value) if setting.domain in products.subjects else ""

    rows = [[setting.title, set_up(setting, "gss"), *tree(setting), product(setting)] for setting in _LARGE_MODELS]
    header = ["Model", "Setting `gss` up", "Setting `dpw` up", "A step under `dpw`", "NumPy's largest product alone"]
    return "\n".join([table(header, rows), data.origin()])


def _seconds(value: float) -> str:
    return wording.seconds(float(f"{value:.2g}"))


def _harness() -> str:
    data = Measurement("speed-harness")
    seconds, peak = data.value("resuming and reporting on 100,000 episodes"), data.value("peak memory while doing so")
    own = "harness time per decision"
    rows = [
        ["Time per decision", f"{two_figures(data[own, 'where returns are not adjusted'].value)} µs"],
        ["The same with [adjusted returns](analysis.md#adjusted-returns)", f"{two_figures(data.value(own))} µs"],
        ["Resuming and reporting on 100,000 episodes", f"{seconds:.0f} s, and {peak:.0f} MB at the peak"],
    ]
    return "\n".join([table(["Figure", "Result"], rows), _processor(data)])


def _julia_bridge() -> str:
    data, batch = Measurement("speed-julia"), "the bridge adds to a batch"
    rows = [
        ["A step of a cart, in Julia alone", f"{two_figures(data.value('a step of a cart, in Julia alone'))} ns"],
        ["The bridge adds to a batch", f"{two_figures(data.value(batch))} µs"],
        ["And to each step", f"{two_figures(data[batch, 'and to each step'].value)} ns"],
        ["A step among 1,024 rollouts", f"{two_figures(data.value('a step among 1,024 rollouts, all told'))} ns"],
    ]
    return "\n".join([table(["Figure", "Result"], rows), _processor(data)])


BLOCKS: dict[str, Callable[[], str]] = {
    "speed": _speed,
    "planner-speed": _planners,
    "large-models": _large_models,
    "harness": _harness,
    "julia-bridge": _julia_bridge,
}
