"""
    dpw_solver(mdp; rng, voo=nothing, policy_first=true, rollout_max_depth=-1, options...)

An `MCTS.DPWSolver` with the paper's constants and the guide for rollouts. It looks ahead `steps_left(mdp)` steps.
`voo = VOO(mdp, rng)` makes it VPW. Other options, such as `n_iterations` and `max_time`, are `DPWSolver`'s own.
"""
function dpw_solver(
    mdp::POMDPs.MDP;
    rng=Random.default_rng(), depth=steps_left(mdp), voo=nothing, policy_first=true, rollout_max_depth=-1, options...
)
    guide = GuidePolicy(mdp, rng)
    generator = something(voo, MCTS.RandomActionGenerator(rng))
    return MCTS.DPWSolver(;
        depth,
        exploration_constant=60.0,
        k_action=1.45,
        alpha_action=0.6,
        k_state=0.1,
        alpha_state=0.3,
        rng=rng,
        estimate_value=MCTS.RolloutEstimator(guide; max_depth=rollout_max_depth),
        next_action=policy_first ? PolicyFirst(guide, generator) : generator,
        options...,
    )
end
