"""A domain's `outcomes` as columns of a run."""

import analysis

DOMAIN = """
import jax.numpy as jnp
import gss

def climb():
    return gss.Domain(
        name="climb", initial=lambda key: jnp.zeros(1), step=lambda s, a, xi: s + xi, noise_dim=1,
        reward=lambda s, a, x: x[0] - s[0], actions=gss.Box([0.0], [1.0]), horizon=4, outcomes={%s},
    )
"""


def test_outcomes_follow_the_last_state_and_change_without_an_episode_being_played_again(run, user_folder):
    def rows_with(outcomes, **keys):
        (user_folder / "climb.py").write_text(DOMAIN % outcomes)
        return run(domains=["climb.py:climb"], seeds=12, **keys)

    plain = rows_with("", planners=["guide", "random"])
    assert not plain.filter(like="outcome").size
    rows = rows_with('"up": lambda s: s[0] > 0, "=height": lambda s: s[0], "root": lambda s: jnp.sqrt(s[0])')
    assert rows["decision_time_mean"].tolist() == plain["decision_time_mean"][:12].tolist()
    stored = analysis.load(user_folder / "out")
    heights = stored["undiscounted_return"]
    assert len(stored) == 24 and 0 < (heights > 0).sum() < 24
    assert (stored["outcome_=height"] - heights).abs().max() < 1e-5
    assert (stored["outcome_up"] == (heights > 0)).all() and (stored["outcome_root"].isna() == (heights < 0)).all()
    assert list(rows_with('"up": lambda s: s[0] > -99').filter(like="outcome").mean().items()) == [("outcome_up", 1)]
