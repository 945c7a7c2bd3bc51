"""What it costs to reach a model that is written in Julia, beyond the model's own time."""

import ctypes
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import gss
from gss.adapters.julia import model, process

_BATCH, _STEPS, _REPEATS = 1024, 50, 200
_MODEL = """
function move(s, a, rng)
    position = s[1] + 0.2 * s[2] + 0.05 * randn(rng)
    velocity = s[2] + 0.2 * a[1] + 0.05 * randn(rng)
    return (position, velocity), -position^2, false
end

cart() = (; initial=rng -> (randn(rng), 0.0), step=move, low=(-1.0,), high=(1.0,), horizon=50)
"""
# The same rows in a plain loop. Its draws are read from memory, as the bridge's are, and so cost nothing.
_ALONE = """
mutable struct Replayed; numbers::Vector{Float64}; next::Int; end
Base.randn(rng::Replayed) = @inbounds rng.numbers[rng.next += 1]
function alone(move::F, count, repeats) where {F}
    states, actions = [(randn(), randn()) for _ in 1:count], [(randn(),) for _ in 1:count]
    rng = Replayed(randn(2 * count), 0)
    outcomes = [move(s, a, rng) for (s, a) in zip(states, actions)]
    return minimum(1:repeats) do _
        rng.next = 0
        @elapsed map!((s, a) -> move(s, a, rng), outcomes, states, actions)
    end
end
"""


def julia_bridge() -> dict[str, float]:
    """Seconds for a step in Julia `alone`, for the bridge's `batch` and `step`, and for a step in `rollouts`."""
    with tempfile.TemporaryDirectory() as folder:
        seconds = _timed(Path(folder, "cart.jl"))
    return {
        "alone": seconds["alone"] / _BATCH,
        "batch": seconds["one row"],
        "step": (seconds["batch"] - seconds["one row"] - seconds["alone"]) / (_BATCH - 1),
        "rollouts": seconds["rollouts"] / (_BATCH * _STEPS),
    }


def _least_seconds(work: Callable[[], Any]) -> float:
    times = []
    for _ in range(_REPEATS):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def _timed(file: Path) -> dict[str, float]:
    file.write_text(_MODEL, encoding="utf-8")
    domain, julia = gss.domains.load(f"{file}:cart"), process.shared()
    loaded = model.origin_of(domain)
    assert loaded
    number, inputs, outputs = loaded.facts["functions"]["step"]
    signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)
    step = signature(julia.channel.address(number, inputs, outputs))
    rows, results = np.random.default_rng(0).uniform(0, 0.4, (_BATCH, inputs)), np.empty((_BATCH, outputs))
    pointers = rows.ctypes.data, results.ctypes.data
    julia.evaluate(f"begin {_ALONE}; nothing end")
    starts = jnp.zeros((domain.state_dim, _BATCH))
    noise = jax.random.normal(jax.random.key(0), (_STEPS, domain.noise_dim, _BATCH))
    rollouts = jax.jit(lambda starts, noise: gss.rollout(domain, lambda t, s: -s[:1], starts, noise, _STEPS).returns)
    return {
        "alone": julia.evaluate(f"alone(FUNCTIONS[{number}].model.functions.step, {_BATCH}, {_REPEATS})"),
        "one row": _least_seconds(lambda: step(1, *pointers)),
        "batch": _least_seconds(lambda: step(_BATCH, *pointers)),
        "rollouts": _least_seconds(lambda: rollouts(starts, noise).block_until_ready()),
    }
