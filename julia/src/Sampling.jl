"Action spaces and VOO's sampler. Needs no packages, so `include(\"Sampling.jl\")` works on its own."
module Sampling

using Random

export ActionBox, voronoi_sample

const REDRAWS = 100  # of one coordinate that falls outside the box, before it takes the centre's value

"Every action between the tuples `low` and `high`. `rand` draws uniformly. A finite action set is a vector of tuples."
struct ActionBox{M}
    low::NTuple{M,Float64}
    high::NTuple{M,Float64}
end

Base.eltype(::Type{ActionBox{M}}) where {M} = NTuple{M,Float64}
Base.in(action, box::ActionBox) = all(box.low .<= action .<= box.high)

function Random.rand(rng::AbstractRNG, sampler::Random.SamplerTrivial{<:ActionBox})
    box = sampler[]
    return map((low, high) -> low + (high - low) * rand(rng), box.low, box.high)
end

"The smallest box that holds an action space."
bounds(box::ActionBox) = box
bounds(set::AbstractVector) = ActionBox(reduce((x, y) -> min.(x, y), set), reduce((x, y) -> max.(x, y), set))

squared_distance(x, y) = sum(abs2, x .- y)

nearest(::ActionBox, action) = action
nearest(set::AbstractVector, action) =
    foldl((best, member) -> squared_distance(member, action) < squared_distance(best, action) ? member : best, set)

function truncated_normal(rng, centre, std, low, high)
    for _ in 1:(low < high ? REDRAWS : 0)
        x = centre + std * randn(rng)
        low <= x <= high && return x
    end
    return centre
end

"""
    voronoi_sample(rng, space, centre, siblings, std; tries=20)

The local draw of Voronoi optimistic optimisation (Kim et al., 2020): a Gaussian around `centre`, truncated to the
space's bounds and, in a finite set, moved to the nearest member. Returns the first draw that is no closer to any of
`siblings` than to `centre`; after `tries` failures, the draw closest to `centre`.
"""
function voronoi_sample(rng::AbstractRNG, space, centre::NTuple{M,Float64}, siblings, std; tries::Int=20) where {M}
    box = bounds(space)
    closest, least = centre, Inf
    for _ in 1:tries
        draw = ntuple(i -> truncated_normal(rng, centre[i], std[i], box.low[i], box.high[i]), Val(M))
        candidate = nearest(space, draw)
        distance = squared_distance(candidate, centre)
        all(sibling -> squared_distance(candidate, sibling) >= distance, siblings) && return candidate
        if distance < least
            closest, least = candidate, distance
        end
    end
    return closest
end

end
