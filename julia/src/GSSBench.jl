"""
POMDPs.jl on the domains that `gss-bench export-julia` writes.

    include("lunar.jl")                 # defines the module Domain
    mdp = DomainMDP(Domain)
    planner = solve(dpw_solver(mdp), mdp)
"""
module GSSBench

using Random
import MCTS
import POMDPs
import POMDPTools

export ActionBox, DomainMDP, GuidePolicy, PolicyFirst, VOO, dpw_solver, steps_left

include("Sampling.jl")
using .Sampling: ActionBox, voronoi_sample

include("mdp.jl")
include("generators.jl")
include("solvers.jl")
include("Bridge.jl")

end
