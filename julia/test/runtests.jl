include("sampling.jl")
include("solvers.jl")
