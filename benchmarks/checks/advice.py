"""What makes planners fail on a domain that is correct."""

from numbers import Real

import jax
import numpy as np

import gss
from baselines.trees.options import DPWOptions
from benchmarks.checks.finding import Finding
from benchmarks.checks.sample import Sample

_FAR = 10.0  # the factor between the exploration constant and the spread of returns
_WIDTH, _N_ACTIONS, _DEPTH = 256, 16, 3
_LEAST_ESS, _LEAST_OVERLAP = 2.0, 0.3


def exploration(domain: gss.Domain, sample: Sample) -> Finding:
    """UCB adds its bonus to returns, so the constant belongs on their scale."""
    returns = sample.returns(domain.discount)
    spread = float(returns.std())
    if spread <= 1e-6 * np.abs(returns).max():
        return Finding(
            "advice",
            "exploration",
            f"All {len(returns)} episodes returned {returns[0]:.4g}, so rollouts cannot tell actions apart. "
            "Add a reward for progress, or a guide that reaches the goal.",
        )
    given = {name: domain.planner_defaults.get(name, {}) for name in ("dpw", "vpw")}
    constants = {
        name: options.get("exploration_constant", DPWOptions().exploration_constant)
        for name, options in given.items()
        if "exploration_constant" in options or not options.get("auto_scale")
    }
    text = f"Discounted returns spread by {spread:.3g}"
    for name, constant in constants.items():
        if not isinstance(constant, Real):
            return Finding("FAIL", "exploration", f"`planner_defaults`: {name}'s exploration_constant is no number.")
        if not spread / _FAR <= float(constant) <= spread * _FAR:
            effect = "hardly prefers good actions" if float(constant) > spread else "keeps to its first good action"
            return Finding(
                "advice",
                "exploration",
                f"{text}, but `{name}` has an exploration constant of {constant:g}, so it {effect}. Try "
                f"auto_scale = true or exploration_constant = {float(f'{spread:.1g}')} for `dpw` and `vpw`, in a "
                "suite's `options` or the domain's `planner_defaults`, or run `gss-bench tune`.",
            )
    constant = f"{constants['dpw']:g}" if "dpw" in constants else "from `auto_scale`"
    return Finding("ok", "exploration", f"{text}; the trees' exploration constant, {constant}, suits that.")


def overlap(domain: gss.Domain, sample: Sample) -> Finding:
    """GSS values an action by the shared successors that it could have led to. There must be some."""
    starts = sample.values["s"][sample.running[:, 0], 0][:4]
    try:
        planner = gss.Planner(domain, width=_WIDTH, n_actions=_N_ACTIONS, depth=_DEPTH)
        plans = [planner.plan(start, jax.random.key(i)) for i, start in enumerate(starts)]
    except (ValueError, TypeError, NotImplementedError) as error:
        cause = str(error).strip().partition("\n")[0]
        return Finding("FAIL", "overlap", f"GSS cannot plan on this domain: {cause}")
    ess, share = np.mean([[plan.ess, plan.overlap] for plan in plans], axis=0)
    reached = ess > 0  # a layer in which every episode has ended has no weights
    ess, share = (values[reached].min() if reached.any() else 0.0 for values in (ess, share))
    text = (
        f"In the worst of {planner.depth} layers of {_WIDTH} states, GSS's effective sample size is {ess:.1f} "
        f"and its overlap {share:.2f}, with the density '{planner.density}'."
    )
    if ess >= _LEAST_ESS and share >= _LEAST_OVERLAP:
        return Finding("ok", "overlap", text)
    return Finding(
        "advice",
        "overlap",
        f"{text} That is poor overlap: the noise is narrow beside the spread of a layer, so an action borrows the "
        "value of a state that it cannot reach. With `gss-paper` or gss.Planner, raise `width` or `bandwidth`, or set "
        "`direct_sample`.",
    )
