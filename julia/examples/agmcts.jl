# Action-Gradient MCTS (Lev-Yehudi, Novitsky, Barenboim, Benchetrit and Indelman, 2026), by its authors' own package:
#
#     [[planners]]
#     name = "pomdps"
#     label = "agmcts"
#     options = { file = "agmcts.jl" }
#
# The Julia project needs ActionGradientMCTS.jl, and the domain a box of actions and a density.
# The constants are those that its authors tuned for Lunar Lander. Change them for any other domain.
import ActionGradientMCTS as AG
using ActionGradientMCTS.Flux.Optimise: Adam
using ActionGradientMCTS.StaticArrays: SVector
using POMDPs

AG.transition_log_likelihood(m::VectorActions, s, a, sp) = GSSBench.log_density(m, s, a, sp)
AG.grad_log_transition(m::VectorActions, s, a, sp) = GSSBench.grad_log_density(m, s, a, sp)
AG.grad_reward(m::VectorActions, s, a, sp) = GSSBench.grad_reward(m, s, a, sp)
AG.project_action(m::VectorActions, a) = GSSBench.clip(m, a)

const MOST_ITERATIONS_A_SECOND = 500_000  # it reserves memory for `n_iterations`

function build_solver(domain, budget, rng)
    # An MDP that is written in Julia brings those four methods itself.
    mdp = domain isa DomainMDP ? VectorActions{SVector{fieldcount(actiontype(domain)),Float64}}(domain) : domain
    search = dpw_solver(
        mdp;
        rng, max_time=budget, n_iterations=ceil(Int, 1 + budget * MOST_ITERATIONS_A_SECOND), check_repeat_state=false,
        exploration_constant=61.5, k_action=1.87, alpha_action=0.515, k_state=0.0733, alpha_state=0.5,
    )
    solver = AG.ActionGradMCTSSolver(;
        dpw_solver=search,
        action_optimizer=AG.FluxOptimizer{actiontype(mdp)}(Adam(0.0546)),
        action_update_rule=AG.ActionUpdateMinChildrenEveryKMaxADist(2, 1, 0.01),
        action_optim_iters=3,
        grad_mc_k_s=5,
        update_actions_imp_ratio_add_threshold=0.9,
        update_actions_imp_ratio_delete_threshold=1e-3,
        use_mc_immediate_reward=false,
        grad_weighted_by_visits=true,
        choose_random_obs=true,
    )
    return solve(solver, mdp)
end
