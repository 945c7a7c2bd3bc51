"""
    VectorActions{A}(mdp)

A `DomainMDP` with actions of the vector type `A`, such as `SVector{3,Float64}`, for solvers that do arithmetic on them.
`GSSBench.log_density`, `grad_log_density` and `grad_reward` take it with `(s, a, sp)`, and `clip` with an action.
"""
struct VectorActions{A,S,M<:DomainMDP{S}} <: POMDPs.MDP{S,A}
    mdp::M
end

function VectorActions{A}(mdp::DomainMDP{S}) where {A,S}
    mdp.space isa ActionBox || error("Vector actions need a box, and this domain lists its actions.")
    return VectorActions{A,S,typeof(mdp)}(mdp)
end

struct VectorBox{A,Box}
    box::Box
end

Base.eltype(::Type{<:VectorBox{A}}) where {A} = A
Random.rand(rng::AbstractRNG, space::Random.SamplerTrivial{<:VectorBox{A}}) where {A} =
    as_vector(A, rand(rng, space[].box))

as_vector(::Type{A}, action::Tuple) where {A} = A <: Array ? A(collect(action)) : A(action)
as_tuple(m::VectorActions, a) = ntuple(i -> Float64(a[i]), Val(length(m.mdp.space.low)))

POMDPs.gen(m::VectorActions, s, a, rng) = POMDPs.gen(m.mdp, s, as_tuple(m, a), rng)
POMDPs.transition(m::VectorActions, s, a) = POMDPs.transition(m.mdp, s, as_tuple(m, a))
POMDPs.reward(m::VectorActions, s, a, sp) = POMDPs.reward(m.mdp, s, as_tuple(m, a), sp)
POMDPs.isterminal(m::VectorActions, s) = POMDPs.isterminal(m.mdp, s)
POMDPs.discount(m::VectorActions) = POMDPs.discount(m.mdp)
POMDPs.initialstate(m::VectorActions) = POMDPs.initialstate(m.mdp)
POMDPs.actions(m::VectorActions{A}) where {A} = VectorBox{A,typeof(m.mdp.space)}(m.mdp.space)
steps_left(m::VectorActions) = steps_left(m.mdp)
guided(m::VectorActions{A}, s, rng) where {A} = as_vector(A, guided(m.mdp, s, rng))

"The action in the box that is nearest to `a`."
clip(m::VectorActions{A}, a) where {A} = as_vector(A, clamp.(as_tuple(m, a), m.mdp.space.low, m.mdp.space.high))

"The log density of the successor `sp`."
log_density(m::VectorActions, s, a, sp) = exported(m, :log_density)(s, as_tuple(m, a), sp)

"The gradient of `log_density` in the action."
grad_log_density(m::VectorActions{A}, s, a, sp) where {A} =
    as_vector(A, exported(m, :grad_log_density)(s, as_tuple(m, a), sp))

"The gradient of the reward in the action, with the successor held fixed."
grad_reward(m::VectorActions{A}, s, a, sp) where {A} = as_vector(A, exported(m, :grad_reward)(s, as_tuple(m, a), sp))

@inline function exported(m::VectorActions, name::Symbol)
    found = getfield(m.mdp.functions, name)
    found === nothing && error(
        "This domain has no `$name`. That needs functions that JAX can differentiate, and a density needs a " *
        "`log_density` or noise that moves the state smoothly."
    )
    return found
end
