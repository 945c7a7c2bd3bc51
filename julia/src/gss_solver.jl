const NEGLIGIBLE_WEIGHT = 0.05  # of a discounted reward, beyond the default horizon
const LONGEST_HORIZON = 200  # by default

"""
    GSSSolver(; seconds=0.01, planner="gss", horizon, bounds, options=(;), seed=0, python)

Graph Sparse Sampling as a POMDPs.jl solver, for an exported domain or any MDP whose states are numbers. `solve` starts
Python and compiles the `planner`, which is "gss", "gss-graph" or "gss-paper". Each `action` then takes `seconds`.

`horizon` is how many steps it looks ahead, `bounds = (low, high)` is the box of actions where the MDP states none, and
`options` are the planner's, as in a suite. `python` is an interpreter that has gss-bench.
"""
Base.@kwdef struct GSSSolver <: POMDPs.Solver
    seconds::Float64 = 0.01
    planner::String = "gss"
    horizon::Union{Int,Nothing} = nothing
    bounds::Any = nothing
    options::Union{NamedTuple,AbstractDict} = (;)
    seed::Int = 0
    python::String = Remote.default_python()
end

struct GSSPolicy{M<:POMDPs.MDP,P<:Remote.Planner} <: POMDPs.Policy
    mdp::M
    planner::P
end

function POMDPs.solve(solver::GSSSolver, mdp::POMDPs.MDP)
    model = Models.Model(mdp; horizon=something(solver.horizon, default_horizon(mdp)), solver.bounds)
    settings = (; solver.planner, solver.seconds, solver.options, seed=solver.seed % UInt32, origin=origin(mdp))
    return GSSPolicy(mdp, Remote.Planner(model, solver.python, settings))
end

default_horizon(mdp::CountedMDP) = steps_left(mdp)

function default_horizon(mdp::POMDPs.MDP)
    steps = POMDPs.discount(mdp) < 1 ? log(NEGLIGIBLE_WEIGHT) / log(POMDPs.discount(mdp)) : Inf
    return ceil(Int, clamp(steps, 1, LONGEST_HORIZON))
end

"How Python can load an exported domain itself, and so plan at its full speed."
origin(mdp::DomainMDP) = invokelatest(() -> isdefined(mdp.domain, :ORIGIN) ? mdp.domain.ORIGIN : nothing)
origin(::POMDPs.MDP) = nothing

# A state holds no clock, so it always looks as far ahead, as MCTS.jl does.
function POMDPTools.action_info(policy::GSSPolicy, s)
    action, steps = Remote.decide(policy.planner, s, policy.planner.model.horizon)
    return action, (; simulator_steps=steps)
end

POMDPs.action(policy::GSSPolicy, s) = first(POMDPTools.action_info(policy, s))

"Forget what was kept from earlier decisions, and draw from `seed`."
Random.seed!(policy::GSSPolicy, seed::Integer) = (Remote.reset!(policy.planner, seed); policy)

"End its Python process now, and not when the policy is collected."
Base.close(policy::GSSPolicy) = close(policy.planner)
