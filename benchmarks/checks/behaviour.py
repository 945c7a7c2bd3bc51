"""Whether a domain's own functions behave."""

import jax
import numpy as np

import gss
from benchmarks.checks.finding import Finding, vector
from benchmarks.checks.sample import Sample

_LARGEST_MODEL_ERROR = 0.2  # of a typical step


def shapes(domain: gss.Domain) -> Finding:
    """gss.Domain has refused wrong ones already; this says what it found."""
    count = f"{len(domain.actions.values)} " if isinstance(domain.actions, gss.Finite) else ""
    return Finding(
        "ok",
        "shapes",
        f"States [{domain.state_dim}], {count}actions [{domain.actions.dim}], noise [{domain.noise_dim}], "
        f"{domain.horizon} steps.",
    )


def starts(sample: Sample) -> Finding:
    states, terminal = sample.values["s"][:, 0], ~sample.running[:, 0]
    if not np.isfinite(states).all():
        example = states[~np.isfinite(states).all(axis=1)][0]
        return Finding("FAIL", "starts", f"`initial` gives {vector(example)}. Make it finite.")
    if terminal.any():
        return Finding(
            "FAIL" if terminal.all() else "advice",
            "starts",
            f"{terminal.sum()} of {len(states)} initial states are terminal, such as {vector(states[terminal][0])}. "
            "Such an episode ends before any decision: change `initial` or `terminal`.",
        )
    return Finding("ok", "starts", f"None of {len(states)} initial states is terminal.")


def finiteness(sample: Sample) -> Finding:
    sound = np.isfinite(sample.of("s")).all(axis=1)
    if not sound.any():
        return Finding("skip", "finite", "No episode took a step.")
    # In the order of cause and effect, so that the first to fail is the culprit.
    for name in ("guide", "step", "model", "reward", "log_density"):
        if name in sample.values:
            values = sample.of(name).reshape(len(sound), -1)
            for i in np.flatnonzero(sound & ~np.isfinite(values).all(axis=1))[:1]:
                arguments = ("s",) if name == "guide" else ("s", "a", "xi")
                place = ", ".join(f"{argument} = {vector(sample.of(argument)[i])}" for argument in arguments)
                return Finding(
                    "FAIL",
                    "finite",
                    f"`{name}` is not finite: it gives {vector(values[i])} at {place}. Look for a division by zero, "
                    "a root or logarithm of a negative number, or a state that grows without a `terminal` to end it.",
                )
    return Finding("ok", "finite", f"No NaN or infinity in {len(sound):,} steps.")


def guide(domain: gss.Domain, sample: Sample) -> Finding:
    returns = sample.returns(domain.discount if domain.metric == "discounted" else 1.0)
    random = returns[~sample.guided]
    if domain.guide is None:
        return Finding(
            "advice",
            "guide",
            f"There is none, so rollouts take random actions, which return {random.mean():.4g}. "
            "Even a rough `guide` helps every planner.",
        )
    guided = returns[sample.guided]
    wanted, taken = (sample.values[name][sample.running & sample.guided[:, None]] for name in ("guide", "a"))
    clipped = np.sum(~np.isclose(wanted, taken, rtol=1e-5, atol=1e-12).all(axis=1)) / max(len(taken), 1)
    text = (
        f"It returns {guided.mean():.4g}, and random actions {random.mean():.4g}. "
        f"{clipped:.0%} of its actions are clipped to `actions`."
    )
    if guided.mean() < random.mean() - 2 * np.sqrt(guided.var() / len(guided) + random.var() / len(random)):
        return Finding("advice", "guide", f"{text} A guide worse than chance misleads rollouts: check its signs.")
    if clipped > 0.9 and isinstance(domain.actions, gss.Box):
        return Finding("advice", "guide", f"{text} It is nearly always out of bounds: check its scale.")
    return Finding("ok", "guide", text)


def noise(domain: gss.Domain, sample: Sample) -> Finding:
    if domain.noise_dim == 0:
        return Finding("ok", "noise", "The dynamics are deterministic.")
    step = jax.jit(jax.vmap(domain.simulate))
    rows = np.linspace(0, sample.running.sum() - 1, 64).astype(int)
    s, a, xi = (sample.of(name)[rows] for name in ("s", "a", "xi"))
    if np.array_equal(step(s, a, xi), step(s, a, -3 * xi)):
        return Finding("advice", "noise", "The next state never depended on `xi`. Use it, or set `noise_dim` to 0.")
    return Finding("ok", "noise", "The next state depends on `xi`.")


def model(sample: Sample) -> Finding:
    moved = np.sqrt(np.mean((sample.of("step") - sample.of("s")) ** 2, axis=0))
    missed = np.sqrt(np.mean((sample.of("model") - sample.of("step")) ** 2, axis=0))
    error = missed / np.where(moved > 0, moved, 1.0)
    text = f"With the same noise it misses `step` by {error.max():.2%} of a typical step, in s[{error.argmax()}]."
    if error.max() > _LARGEST_MODEL_ERROR:
        return Finding("advice", "model", f"{text} Planners see only `model`: bring it closer, unless that is meant.")
    return Finding("ok", "model", text)
