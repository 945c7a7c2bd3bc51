"""
A model that is written in Julia, as planners see it: functions of numbers and of standard normal noise.
It needs no packages, and is not a public interface.
"""
module Models

using Random

include("flat.jl")
include("noise.jl")
include("spaces.jl")
include("model.jl")
include("loading.jl")

end
