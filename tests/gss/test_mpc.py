"""The sampling optimiser, the policy learner and the search for distant rewards, against Riccati and plain JAX."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import gss
from gss.graph.kept import exploration
from gss.graph.layer import Root
from gss.mpc import feedback, gradients
from gss.sampling import noise

KEY, STEPS = jax.random.key(0), 12
A, B, NOISE = np.array([[1, 0.3], [0, 1]]), np.array([[0], [0.3]]), 0.2
MIXING = np.array([[300.0, 400.0], [0.03, 0.0401]])  # the two coordinates are nearly one, in wild units
UNMIXING = np.linalg.inv(MIXING)
REGULATOR = gss.Domain(
    name="regulator",
    initial=lambda key: jnp.array([1.0, 0.0]),
    step=lambda s, a, xi: A @ s + B @ a + NOISE * xi,
    noise_dim=2,
    reward=lambda s, a, x: -(s @ s) - a @ a,
    actions=gss.Box([-4.0], [4.0]),
    horizon=STEPS,
)


def riccati():
    """The least cost from (1, 0) without noise and with it, and the best first action."""
    P, extra = np.zeros((2, 2)), 0.0
    for _ in range(STEPS):
        extra += NOISE**2 * np.trace(P)
        gain = np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A)
        P = np.eye(2) + A.T @ P @ (A - B @ gain)
    return P[0, 0], P[0, 0] + extra, -gain[0, 0]


def repeated(method, domain, count):
    def step(i, current):
        return method.step(current, domain.initial(KEY), jax.random.fold_in(KEY, i), STEPS)[0]

    return jax.jit(lambda: lax.fori_loop(0, count, step, method.init()))()


def test_the_optimiser_is_pure_and_finds_the_best_first_action():
    optimiser = gss.mpc.SamplingOptimiser(REGULATOR, gss.mpc.Elites.for_domain(REGULATOR, STEPS, 96), STEPS, 2)
    found = repeated(optimiser, REGULATOR, 60)
    assert float(optimiser.action(found)[0]) == pytest.approx(riccati()[2], abs=0.03)
    np.testing.assert_array_equal(optimiser.action(optimiser.shift(found)), found.params.kept.actions[1, :, 0])
    with pytest.raises(gss.InputError, match=r"gss\.mpc\.Update"):
        gss.mpc.SamplingOptimiser(REGULATOR, gss.mpc.Elites, STEPS, 2)


def test_both_gradients_agree_with_differentiating_a_plain_loop():
    domain = dataclasses.replace(REGULATOR, guide=lambda s: -jnp.tanh(s[:1]), discount=0.9)
    policy, rng = feedback.resting(domain, 5), np.random.default_rng(0)
    policy = policy._replace(
        weights=jax.tree.map(lambda x: jnp.asarray(0.02 * rng.normal(size=x.shape)), policy.weights)
    )
    batch = gradients.Batch(domain.initial(KEY), KEY, jnp.int32(6), jnp.float32(6), 6)

    def mean_return(weights):
        def play(scenario):
            def step(state, inputs):
                action = policy._replace(weights=weights).action(domain, state, batch.clock(inputs[0]))
                return domain.step(state, action, inputs[1]), 0.9 ** inputs[0] * domain.reward(state, action, state)

            return lax.scan(step, batch.state, (jnp.arange(6), scenario))[1].sum()

        return jax.vmap(play)(jax.random.normal(KEY, (20_000, 6, 2))).mean()

    def flat(weights):
        vector = np.concatenate([np.ravel(part) for part in weights])
        return vector / np.linalg.norm(vector)

    exact = flat(jax.jit(jax.grad(mean_return))(policy.weights))
    for estimator, least in ((gradients.pathwise, 0.999), (gradients.likelihood_ratio, 0.98)):
        found = jax.jit(lambda estimator=estimator: estimator(domain, policy, batch, 8192, 0.01)[0])()
        assert flat(found) @ exact > least


def mixed(domain):
    return dataclasses.replace(
        domain,
        initial=lambda key: MIXING @ domain.initial(key),
        step=lambda s, a, xi: MIXING @ domain.step(UNMIXING @ s, a, xi),
        reward=lambda s, a, x: domain.reward(UNMIXING @ s, a, UNMIXING @ x),
    )


def without_derivatives(domain):
    return dataclasses.replace(domain, reward=lambda s, a, x: lax.stop_gradient(domain.reward(s, a, x)))


@pytest.mark.parametrize("variant", [mixed, without_derivatives])
def test_the_learned_policy_comes_close_to_riccati(variant):
    domain = variant(REGULATOR)
    learner = gss.mpc.PolicyLearner(domain, STEPS)
    learned = repeated(learner, domain, 600)
    starts, scenarios = jnp.tile(domain.initial(KEY)[:, None], 4096), noise.antithetic(KEY, (STEPS, 2), 4096)
    played = gss.rollout(domain, lambda t, s: learner.action(learned, s, STEPS - t), starts, scenarios, STEPS)
    assert -float(played.returns.mean()) == pytest.approx(riccati()[1], rel=0.05)


def test_a_domain_that_cannot_be_differentiated_is_told_from_one_that_can():
    def settled(s, a, xi):
        return lax.while_loop(lambda x: x @ x > 1, lambda x: x / 2, REGULATOR.step(s, a, xi))

    assert gradients.has_derivative(REGULATOR)
    assert not gradients.has_derivative(dataclasses.replace(REGULATOR, step=settled))


def test_spreading_layers_find_a_reward_that_random_actions_never_reach():
    domain = gss.Domain(
        name="plain",
        initial=lambda key: jnp.zeros(2),
        step=lambda s, a, xi: s + a,
        noise_dim=0,
        reward=lambda s, a, x: jnp.where((x[0] > 200) & (x[1] < -60), 1.0, 0.0),
        actions=gss.Box([-1.0, -1.0], [1.0, 1.0]),
        horizon=300,
        terminal=lambda s: (s[0] > 200) & (s[1] < -60),
    )
    find = jax.jit(lambda key: exploration.best_route(domain, Root(jnp.zeros(2), key, 300), jnp.int32(300), 300)[0])
    paths = np.cumsum([find(jax.random.key(seed)) for seed in range(10)], axis=1)
    assert ((paths[..., 0] > 200) & (paths[..., 1] < -60)).any(axis=1).sum() >= 7


def test_the_bank_gives_standard_normal_numbers():
    drawn = np.asarray(jax.vmap(lambda key: noise.from_bank(key, (50,)))(jax.random.split(KEY, 4000)))
    assert abs(drawn.mean()) < 0.01 and abs(drawn.std() - 1) < 0.01 and abs((drawn**4).mean() - 3) < 0.1
    assert np.abs(np.corrcoef(drawn.T) - np.eye(50)).max() < 0.08


def test_stratified_scenarios_see_a_rare_disaster_at_about_its_chance():
    domain = gss.domains.load("hill-car")
    weights = noise.stratified_weights(domain, 4)
    drawn = noise.stratified(noise.shared)(domain, jax.random.key(0), 5000, 4, 1)[:, 0, :, 0]
    assert weights.sum() == pytest.approx(1) and not drawn[:, 0].any()
    np.testing.assert_allclose(drawn @ weights, 0, atol=1e-6)
    assert (drawn > 2.33).any(axis=1).all()  # a normal is beyond it one time in a hundred
    assert 0.005 < ((drawn > 2.33) @ weights).mean() < 0.025
