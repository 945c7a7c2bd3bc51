"""Gymnasium's Reacher-v5 on MuJoCo MJX, as Lev-Yehudi and Indelman use it.

Gymnasium reads the fingertip without running kinematics after a step. So the fingertip, in the observation and the
reward, is that of the last Runge-Kutta stage, and not of the pose that the observed angles describe. The two are a
median of 1.4 µm apart, and up to 14 mm when the elbow hits its limit. Both models reproduce this.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

import gss
from gss._validation import OwnNames
from gss.adapters.extras import library
from gss.domains import _reacher_elbow as elbow
from gss.domains._reacher_model import SUBSTEP, closed_form_step
from gss.domains.solutions.reacher import value
from gss.errors import suggest

FRAME_SKIP = 2
# The links, joints and motors of Gymnasium's reacher.xml. Its target and arena neither move nor touch the arm.
# With one constraint, a single conjugate-gradient step is exact. That solver and a sparse mass matrix also keep
# LAPACK out of the program: its batched calls can deadlock XLA's thread pool on a machine with few cores.
_ARM = """
<mujoco>
  <compiler angle="radian"/>
  <option timestep="0.01" solver="CG" iterations="1" ls_iterations="1" jacobian="sparse">
    <flag contact="disable" warmstart="disable" gravity="disable"/>
  </option>
  <default>
    <joint axis="0 0 1" armature="1" damping="1"/>
    <geom size="0.01"/>
    <motor gear="200" ctrlrange="-1 1"/>
  </default>
  <worldbody>
    <body>
      <joint name="shoulder"/>
      <geom type="capsule" fromto="0 0 0 0.1 0 0"/>
      <body pos="0.1 0 0">
        <joint name="elbow" range="-3 3"/>
        <geom type="capsule" fromto="0 0 0 0.1 0 0"/>
        <geom type="sphere" pos="0.11 0 0"/>
        <site name="fingertip" pos="0.11 0 0"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor joint="shoulder"/>
    <motor joint="elbow"/>
  </actuator>
</mujoco>
"""
_MODELS = {"closed-form": closed_form_step, "mjx": None}


def _observe(q: Array, target: Array, velocity: Array, fingertip: Array) -> Array:
    return jnp.concatenate([jnp.cos(q), jnp.sin(q), target, velocity, fingertip - target])


def _initial(key: Array) -> Array:
    draw = jax.random.uniform(key, (6,))
    q, velocity, bearing = 0.2 * draw[:2] - 0.1, 0.01 * draw[2:4] - 0.005, 2 * jnp.pi * draw[4]
    target = 0.2 * jnp.sqrt(draw[5]) * jnp.array([jnp.cos(bearing), jnp.sin(bearing)])
    headings, lengths = jnp.cumsum(q), jnp.array([elbow.UPPER_ARM, elbow.FOREARM])
    return _observe(q, target, velocity, jnp.array([lengths @ jnp.cos(headings), lengths @ jnp.sin(headings)]))


@jax.jit  # so that MJX is traced once for each precision, however often the domain is loaded
def _mjx_step(s: Array, a: Array, xi: Array) -> Array:
    mujoco, mjx = library("mujoco"), library("mujoco.mjx")
    arm = mujoco.MjModel.from_xml_string(_ARM)
    model, tip = mjx.put_model(arm), arm.site("fingertip").id
    blank = mjx.make_data(arm).replace(ctrl=a)

    # This is `mjx.step`'s Runge-Kutta rule as a loop, which compiles the physics once and not four times.
    def substep(start: Array, unused: None) -> tuple[Array, Array]:
        def stage(rate: Array, advance: Array) -> tuple[Array, Any]:
            qpos, qvel = start + advance * rate
            data = mjx.forward(model, blank.replace(qpos=qpos, qvel=qvel))
            rate = jnp.stack([qvel, data.qacc])
            return rate, (rate, data.site_xpos[tip, :2])

        _, (k, fingertips) = jax.lax.scan(stage, jnp.zeros_like(start), SUBSTEP * jnp.array([0.0, 0.5, 0.5, 1.0]))
        # Gymnasium runs no kinematics after a step, so it reports the fingertip of the last stage.
        return start + SUBSTEP / 6 * (k[0] + 2 * k[1] + 2 * k[2] + k[3]), fingertips[-1]

    start = jnp.array([[jnp.arctan2(s[2], s[0]), elbow.angle(s)], [s[6], s[7]]], blank.qpos.dtype)
    (q, velocity), fingertips = jax.lax.scan(substep, start, length=FRAME_SKIP)
    return elbow.marked(_observe(q, s[4:6], velocity, fingertips[-1]), q[1])


def _reward(s: Array, a: Array, s_next: Array) -> Array:
    return -jnp.sqrt(s_next[8] ** 2 + s_next[9] ** 2) - a[0] ** 2 - a[1] ** 2


def _pd(s: Array) -> Array:
    """The paper's controller, -12 Jᵀd - 0.35 q̇, with the paper's link lengths of 0.1 and 0.1 in the Jacobian J."""
    c0, c1, s0, s1, _, _, v0, v1, dx, dy = s
    scale0, scale1 = (jax.lax.rsqrt(cos * cos + sin * sin + 1e-30) for cos, sin in [(c0, s0), (c1, s1)])
    along, across = (c0 * dx + s0 * dy) * scale0, (c0 * dy - s0 * dx) * scale0  # d in the upper arm's frame
    forearm = (c1 * across - s1 * along) * scale1
    return jnp.clip(jnp.stack([-1.2 * (across + forearm) - 0.35 * v0, -1.2 * forearm - 0.35 * v1]), -1, 1)


def reacher(model: str = "closed-form") -> gss.Domain:
    """Bring a two-link arm's fingertip to a target g. The state is (cos q, sin q, g, q̇, fingertip - g).

    The environment is always MJX. Planners simulate by `model`: "closed-form" or "mjx".
    """
    if not isinstance(model, str) or model not in _MODELS:
        raise gss.InputError(f"Reacher has no `model` {model!r}. {suggest(str(model), _MODELS)}")
    return gss.Domain(
        name="reacher",
        initial=_initial,
        step=_mjx_step,
        model=_MODELS[model],
        noise_dim=0,
        reward=_reward,
        actions=gss.Box([-1.0, -1.0], [1.0, 1.0]),
        horizon=50,
        discount=0.99,
        guide=_pd,
        bandwidth=[0.05, 0.05, 0.05, 0.05, 0.02, 0.02, 0.10, 0.10, 0.03, 0.03],
        state_names=OwnNames(
            ["cos q0", "cos q1", "sin q0", "sin q1", "target x", "target y", "speed 0", "speed 1", "dx", "dy"]
        ),
        best_known=-3.24,
        best_known_kind="best-found",
        value=value,
        planner_defaults={"gss-paper": {"depth": 20, "noisy_share": 0.135}},
        controllers={"pd": lambda s, steps_left: _pd(s)},
    )
