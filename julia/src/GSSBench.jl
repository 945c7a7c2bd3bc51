"""
POMDPs.jl on the domains that `gss-bench export-julia` writes, and GSS as a solver for any MDP.

    include("lunar.jl")                 # defines the module Domain
    mdp = DomainMDP(Domain)
    planner = solve(dpw_solver(mdp), mdp)
    policy = solve(GSSSolver(; seconds=0.01), mdp)
"""
module GSSBench

using Random
import MCTS
import POMDPs
import POMDPTools

export ActionBox, DomainMDP, GSSSolver, GuidePolicy, PolicyFirst, VOO, VectorActions, dpw_solver, steps_left
export heuristic, work_left

include("Sampling.jl")
using .Sampling: ActionBox, voronoi_sample

include("Models.jl")
Base.include(Models, joinpath(@__DIR__, "mdp_parts.jl"))
include("Serving.jl")
include("Remote.jl")

include("mdp.jl")
include("model_mdp.jl")
include("vector_actions.jl")
include("generators.jl")
include("solvers.jl")
include("gss_solver.jl")
include("Bridge.jl")

end
