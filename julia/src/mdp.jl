"An MDP of ours, whose actions are tuples. Each has a `space`, a `discount`, `steps_left`, its `work` and `most_work`."
abstract type CountedMDP{S,A} <: POMDPs.MDP{S,A} end

"""
    DomainMDP(Domain; actions)

An exported module as a `POMDPs.MDP`. States and actions are tuples of `Float64`; `actions` gives an [`ActionBox`](@ref)
or a vector. A state holds no clock: an episode lasts [`steps_left`](@ref) more steps. A vector of `actions` stands
in for the domain's own.
"""
mutable struct DomainMDP{S,A,NoiseDim,Space,Functions} <: CountedMDP{S,A}
    domain::Module
    functions::Functions  # each has its own type, so calls are inlined; those that the domain lacks are nothing
    space::Space
    initial_states::Vector{S}
    discount::Float64
    steps_left::Int
    work::Int  # simulator steps so far
    most_work::Float64  # in this decision
end

# The module may be newer than the caller, which from Julia 1.12 on could not see its names.
DomainMDP(domain::Module; options...) = invokelatest(read_domain, domain; options...)

function read_domain(domain::Module; actions=domain.FINITE_ACTIONS)
    own(name) = isdefined(domain, name) ? getproperty(domain, name) : nothing
    guide = domain.HAS_GUIDE ? domain.guide : nothing
    functions = (;
        domain.step, domain.reward, domain.terminal, guide, heuristic=own(:heuristic),
        log_density=own(:log_density), grad_log_density=own(:grad_log_density), grad_reward=own(:grad_reward),
    )
    space = something(actions, ActionBox(domain.ACTION_LOW, domain.ACTION_HIGH))
    S, A = NTuple{domain.STATE_DIM,Float64}, NTuple{domain.ACTION_DIM,Float64}
    return DomainMDP{S,A,domain.NOISE_DIM,typeof(space),typeof(functions)}(
        domain, functions, space, domain.INITIAL_STATES, domain.DISCOUNT, domain.HORIZON, 0, Inf
    )
end

"The steps until the episode ends, this one included: in a suite, kept up to date; elsewhere, the domain's horizon."
steps_left(mdp::CountedMDP) = mdp.steps_left

"The simulator steps that this decision may still take under a suite's budget of steps, and otherwise `Inf`."
work_left(mdp::CountedMDP) = mdp.most_work - mdp.work
work_left(::POMDPs.MDP) = Inf

"""
    heuristic(mdp, s, steps)

The domain's estimate of the return from `s` with so many `steps` left, for the end of a lookahead; 0 if it has none.
"""
heuristic(::POMDPs.MDP, s, steps) = 0.0

function heuristic(mdp::DomainMDP, s, steps)
    has_heuristic(mdp) && !POMDPs.isterminal(mdp, s) || return 0.0
    return mdp.functions.heuristic(s, (Float64(steps),))
end

has_heuristic(::POMDPs.MDP) = false
has_heuristic(mdp::DomainMDP) = mdp.functions.heuristic !== nothing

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
POMDPs.discount(mdp::CountedMDP) = mdp.discount
POMDPs.actions(mdp::CountedMDP) = mdp.space
POMDPs.actionindex(mdp::CountedMDP, a) = findfirst(==(a), mdp.space)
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
struct GuidePolicy{M<:POMDPs.MDP,R<:AbstractRNG} <: POMDPs.Policy
    mdp::M
    rng::R
end

GuidePolicy(mdp::POMDPs.MDP) = GuidePolicy(mdp, Random.default_rng())

@inline POMDPs.action(policy::GuidePolicy, s) = guided(policy.mdp, s, policy.rng)

guided(mdp::POMDPs.MDP, s, rng) = rand(rng, POMDPs.actions(mdp, s))
@inline guided(mdp::DomainMDP, s, rng) = mdp.functions.guide === nothing ? rand(rng, mdp.space) : mdp.functions.guide(s)
