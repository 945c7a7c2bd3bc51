include("sampling.jl")
include("remote.jl")
include("solvers.jl")
