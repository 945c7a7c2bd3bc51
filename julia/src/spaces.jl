# A model's actions. Planners see each as a point: a tuple of M numbers.

const MOST_SCANNED = 16  # members of a list; among more, hashing finds one sooner

struct Box{M,A}
    prototype::A
    low::NTuple{M,Float64}
    high::NTuple{M,Float64}
end

"Members that are not numbers, such as symbols, have their position as their point."
struct Listed{M,A}
    members::Vector{A}
    points::Vector{NTuple{M,Float64}}
    numeric::Bool
    positions::Dict{NTuple{M,Float32},Int}  # planners may have rounded a point
end

const Space{M} = Union{Box{M},Listed{M}}

dimension(::Space{M}) where {M} = M

function Box(prototype, low, high)
    lows, highs = numbers(low), numbers(high)
    if !(length(lows) == length(highs) == length(numbers(prototype)))
        error("The bounds $(brief(low)) and $(brief(high)) must each have as many numbers as an action has.")
    end
    return Box{length(lows),typeof(prototype)}(prototype, Tuple(lows), Tuple(highs))
end

function Listed(actions)
    members = vec([member for member in actions])
    isempty(members) && error("The list of actions is empty. Give it a member.")
    found = map(leaves, members)
    numeric = all(x -> x !== nothing && !isempty(x) && length(x) == length(found[1]), found)
    points = numeric ? [Tuple(Vector{Float64}(x)) for x in found] : [(Float64(i),) for i in eachindex(members)]
    positions = Dict(Float32.(point) => i for (i, point) in enumerate(points))
    return Listed{length(points[1]),eltype(members)}(members, points, numeric, positions)
end

"The model's own action at a point."
@inline action_at(box::Box, point) = first(restore(box.prototype, point, 1))

@inline function action_at(list::Listed, point)
    position = length(list.points) > MOST_SCANNED ? get(list.positions, Float32.(point), 0) : 0
    if position == 0
        _, position = findmin(listed -> sum(abs2, listed .- point), list.points)
    end
    return list.members[position]
end

"The point of one of the model's actions."
@inline function point_of(space::Space{M}, action) where {M}
    if space isa Listed && !space.numeric
        position = findfirst(isequal(action), space.members)
        position === nothing && error("$(brief(action)) is not among the model's actions.")
        return space.points[position]
    end
    given = action isa Union{Real,Tuple{Vararg{Real}},AbstractVector{<:Real}} ? action : numbers(action)
    length(given) == M || error("The action $(brief(action)) must have $M numbers.")
    return ntuple(i -> Float64(given[i]), Val(M))
end

random_point(box::Box) = map((low, high) -> low + (high - low) * rand(), box.low, box.high)
random_point(list::Listed) = rand(list.points)

"The point in the space that is nearest to one of the model's actions."
@inline clipped(box::Box, action) = clamp.(point_of(box, action), box.low, box.high)
@inline clipped(list::Listed, action) = point_of(list, action_at(list, point_of(list, action)))
