"""
    DomainMDP(Domain; actions)

An exported module as a `POMDPs.MDP`. States and actions are tuples of `Float64`; `actions` gives an [`ActionBox`](@ref)
or a vector. A state holds no clock: an episode lasts [`steps_left`](@ref) more steps. A vector of `actions` stands
in for the domain's own.
"""
mutable struct DomainMDP{S,A,NoiseDim,Space,Functions} <: POMDPs.MDP{S,A}
    functions::Functions  # step, reward, terminal, and guide or nothing; each has its own type, so calls are inlined
    space::Space
    initial_states::Vector{S}
    discount::Float64
    steps_left::Int
    work::Int  # simulator steps so far
end

function DomainMDP(domain::Module; actions=domain.FINITE_ACTIONS)
    guide = domain.HAS_GUIDE ? domain.guide : nothing
    functions = (step=domain.step, reward=domain.reward, terminal=domain.terminal, guide=guide)
    space = something(actions, ActionBox(domain.ACTION_LOW, domain.ACTION_HIGH))
    S, A = NTuple{domain.STATE_DIM,Float64}, NTuple{domain.ACTION_DIM,Float64}
    return DomainMDP{S,A,domain.NOISE_DIM,typeof(space),typeof(functions)}(
        functions, space, domain.INITIAL_STATES, domain.DISCOUNT, domain.HORIZON, 0
    )
end

"The steps until the episode ends, this one included: in a suite, kept up to date; elsewhere, the domain's horizon."
steps_left(mdp::DomainMDP) = mdp.steps_left

@inline function successor(mdp::DomainMDP{S,A,NoiseDim}, s, a, rng) where {S,A,NoiseDim}
    mdp.work += 1
    return mdp.functions.step(s, a, ntuple(_ -> randn(rng), Val(NoiseDim)))
end

@inline function POMDPs.gen(mdp::DomainMDP, s, a, rng)
    sp = successor(mdp, s, a, rng)
    return (sp=sp, r=mdp.functions.reward(s, a, sp))
end

POMDPs.transition(mdp::DomainMDP, s, a) = POMDPTools.ImplicitDistribution(successor, mdp, s, a)
POMDPs.reward(mdp::DomainMDP, s, a, sp) = mdp.functions.reward(s, a, sp)
POMDPs.isterminal(mdp::DomainMDP, s) = mdp.functions.terminal(s)
POMDPs.discount(mdp::DomainMDP) = mdp.discount
POMDPs.actions(mdp::DomainMDP) = mdp.space
POMDPs.actionindex(mdp::DomainMDP, a) = findfirst(==(a), mdp.space)
POMDPs.initialstate(mdp::DomainMDP) = POMDPTools.ImplicitDistribution(rng -> rand(rng, mdp.initial_states))

for converter in (:convert_s, :convert_a)
    @eval POMDPs.$converter(::Type{V}, x::Tuple, ::DomainMDP) where {V<:AbstractArray} = convert(V, collect(x))
    @eval POMDPs.$converter(::Type{T}, x::AbstractArray, ::DomainMDP) where {T<:Tuple} = convert(T, Tuple(x))
end

Base.show(io::IO, ::DomainMDP{S,A}) where {S,A} = print(io, "DomainMDP{", S, ",", A, "}")

"""
    GuidePolicy(mdp, rng=Random.default_rng())

The domain's guide, or uniformly random actions if it has none.
"""
struct GuidePolicy{M<:DomainMDP,R<:AbstractRNG} <: POMDPs.Policy
    mdp::M
    rng::R
end

GuidePolicy(mdp::DomainMDP) = GuidePolicy(mdp, Random.default_rng())

@inline function POMDPs.action(policy::GuidePolicy, s)
    guide = policy.mdp.functions.guide
    return guide === nothing ? rand(policy.rng, policy.mdp.space) : guide(s)
end
