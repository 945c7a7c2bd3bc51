"""Numbers and names in words, the same in every table and figure."""

import json
import math
from collections.abc import Mapping

NOTHING = "–"
SECONDS, STEPS = "s", "steps"  # the units of a budget
_ONE_FIGURE_FROM = 3  # the first figure of a margin, from which a second says little


def count(number: float, noun: str) -> str:
    """Such as "1 seed" or "2,000 seeds"."""
    return f"{number:,.0f} {noun}" + ("" if number == 1 else "s")


def seconds(value: float) -> str:
    """A time to three figures, such as "10 ms"."""
    if math.isnan(value):
        return NOTHING
    value = float(f"{value:.3g}")
    scale, unit = (1, "s") if value >= 1 or value == 0 else (1e3, "ms") if value >= 1e-3 else (1e6, "µs")
    return f"{value * scale:g} {unit}"


def budget(amount: float, unit: str) -> str:
    """Such as "10 ms" or "10,000 steps"."""
    return count(amount, "step") if unit == STEPS and not math.isnan(amount) else seconds(amount)


def per_decision(amount: float, unit: str) -> str:
    """A contest's budget as a heading."""
    return (
        f"{budget(amount, unit)} per decision" if amount > 0 else f"No limit on {'steps' if unit == STEPS else 'time'}"
    )


def number(value: float, error: float = math.nan) -> str:
    """`value` to the second figure of its `error`, or to four figures without one."""
    if math.isnan(value):
        return NOTHING
    if not error > 1e-9 * abs(value) or not 1e-7 < error < 1e9:
        text = f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    else:
        text = f"{value:z.{max(0, 1 - math.floor(math.log10(error)))}f}"
    return text.replace("-", "−")


def rough(value: float) -> str:
    """`value` to three figures."""
    return number(float(f"{value:.3g}"))


def estimate(mean: float, margin: float) -> str:
    """A mean ± half of its interval."""
    if math.isnan(margin):
        return number(mean)
    return f"{number(mean, margin)} ± {number(margin, margin) if margin > 1e-9 * abs(mean) else 0}"


def brief_estimate(mean: float, margin: float) -> str:
    """The same to the first figure of the margin, or to its second if the first is 1 or 2."""
    if not margin > 1e-9 * abs(mean):
        return estimate(mean, margin)
    precision = margin * 10 / _ONE_FIGURE_FROM
    return f"{number(mean, precision)} ± {number(margin, precision)}"


def interval(low: float, high: float) -> str:
    if math.isnan(low):
        return NOTHING
    return f"{number(low, (high - low) / 2)} to {number(high, (high - low) / 2)}"


def percent(share: float) -> str:
    if math.isnan(share):
        return NOTHING
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def p_value(p: float) -> str:
    return NOTHING if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def planner_name(label: str, backend: str, variant: str = "") -> str:
    """Such as "dpw (native)"."""
    inside = ", ".join(filter(None, [backend, variant]))
    return f"{label} ({inside})" if inside else label


def swept_label(label: str, point: Mapping[str, object]) -> str:
    """Such as "mine[depth=5]", for one point of a sweep over a planner's options."""
    values = {name: value if isinstance(value, str) else json.dumps(value) for name, value in point.items()}
    return f"{label}[{', '.join(f'{name}={value}' for name, value in values.items())}]" if point else label


def one_line(text: object) -> str:
    """`text` without line breaks or control characters."""
    return "".join(character if character.isprintable() else " " for character in str(text))
