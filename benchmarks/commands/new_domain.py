"""`gss-bench new-domain`."""

import keyword
import shlex
import unicodedata
from pathlib import Path
from string import Template
from typing import Annotated

import typer

_DOMAIN = Template('''\
"""A cart on a track, to be brought to rest at the origin. Replace it with your own problem."""

import jax
import jax.numpy as jnp

import gss

DT = 0.2


def $function(noise: float = 0.05) -> gss.Domain:  # a suite can set or sweep these arguments
    def step(s, a, xi):  # one state, one action, standard normal noise; use jnp.where in place of `if`
        position, velocity = s
        return jnp.array([position + DT * velocity, velocity + DT * a[0]]) + noise * xi

    def reward(s, a, s_next):
        return 1 - (s_next[0] ** 2 + 0.1 * s_next[1] ** 2 + 0.1 * a[0] ** 2) / 4

    return gss.Domain(
        name="$name",
        initial=lambda key: jnp.array([2.0, 0.0]) + 0.1 * jax.random.normal(key, (2,)),
        step=step,
        noise_dim=2,  # the length of xi; 0 for a deterministic model
        reward=reward,
        actions=gss.Box([-1.0], [1.0]),  # or gss.Finite([[-1.0], [0.0], [1.0]])
        horizon=30,
        discount=0.99,
        terminal=lambda s: jnp.abs(s[0]) > 3,  # optional; worth 0, which is bad here as rewards are positive
        guide=lambda s: -0.2 * s[:1] - 0.5 * s[1:],  # optional; a rough policy for every planner's rollouts
        planner_defaults={tree: {"auto_scale": True} for tree in ("dpw", "vpw")},  # optional; for every suite
    )
''')

_JULIA_DOMAIN = Template("""\
# A cart on a track, to be brought to rest at the origin. Replace it with your own problem.
# The function may also return a POMDPs.MDP.

const DT = 0.2

function $function(; noise=0.05)  # a suite can set or sweep these arguments
    function step(s, a, rng)  # draw from `rng`, as often and in any way that you like
        position = s[1] + DT * s[2] + noise * randn(rng)
        velocity = s[2] + DT * a[1] + noise * randn(rng)
        reward = 1 - (position^2 + 0.1 * velocity^2 + 0.1 * a[1]^2) / 4
        return (position, velocity), reward, abs(position) > 3  # an end is worth 0, which is bad here
    end

    return (;
        initial=rng -> (2 + 0.1 * randn(rng), 0.1 * randn(rng)),
        step,
        low=(-1.0,), high=(1.0,),  # or actions=[(-1.0,), (0.0,), (1.0,)]
        horizon=30,
        discount=0.99,  # optional
        guide=s -> (-0.2 * s[1] - 0.5 * s[2],),  # optional; a rough policy for every planner's rollouts
    )
end
""")

_SUITE = Template("""\
name = "$name"
seeds = 10
budgets = [0.01]  # seconds per decision

[[domains]]
name = "$name$suffix:$function"
# sweep = { noise = [0.02, 0.1] }

[[planners]]
name = "gss"

[[planners]]
name = "gss-paper"

[[planners]]
name = "dpw"
options = { auto_scale = true }  # the defaults are the paper's, which suit only its own domains

[[planners]]
name = "vpw"
options = { auto_scale = true }

[[planners]]
name = "mppi"

[[planners]]
name = "cem"

[[planners]]
name = "guide"
""")
_TAKEN = ("gss", "jax", "jnp", "DT")  # by the file itself
_TAKEN_IN_JULIA = """
    DT abs randn include eval baremodule begin break catch const continue do else elseif end export false finally for
    function global if import let local macro module quote return struct true try using while
"""


def command(
    name: Annotated[str, typer.Argument(help="Such as `cart`, or `folder/cart`.")],
    julia: Annotated[bool, typer.Option("--julia", help="Write the domain in Julia, as NAME.jl.")] = False,
) -> None:
    """Write a working domain, NAME.py, and a suite for it, NAME.toml."""
    from gss import InputError

    suffix = ".jl" if julia else ".py"
    folder, stem = Path(name).parent, Path(name).name.removesuffix(suffix)
    function = unicodedata.normalize("NFKC", stem.replace("-", "_"))
    is_taken = function in _TAKEN_IN_JULIA.split() if julia else keyword.iskeyword(function) or function in _TAKEN
    if not function.isidentifier() or is_taken or stem.startswith("-"):
        raise InputError(
            f"{name!r} cannot name the domain's function. Use letters, digits, - and _, starting with a letter, "
            f"and no {'Julia' if julia else 'Python'} keyword or imported name: cart, for example."
        )
    domain, suite = folder / f"{stem}{suffix}", folder / f"{stem}.toml"
    texts = {
        domain: (_JULIA_DOMAIN if julia else _DOMAIN).substitute(name=stem, function=function),
        suite: _SUITE.substitute(name=stem, function=function, suffix=suffix),
    }
    for path in texts:
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} exists already, so nothing was written. Choose another name, or move it away.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    print(f"Wrote {domain} and {suite}. Edit the domain, then:\n")
    print(f"    gss-bench check {shlex.quote(f'{domain}:{function}')}")
    print(f"    gss-bench run {shlex.quote(str(suite))}")
