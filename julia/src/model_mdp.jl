"""
A user's model as MCTS.jl searches it in a suite. Its states are the model's own, each with whether it ends the episode.
Its actions are tuples, and a vector of `actions` stands in for the model's own.
"""
mutable struct ModelMDP{S,A,M<:Models.Model,Space} <: CountedMDP{Tuple{S,Bool},A}
    model::M
    space::Space
    discount::Float64
    steps_left::Int
    work::Int
    most_work::Float64
end

function ModelMDP(model::Models.Model{S}; actions=nothing) where {S}
    own = model.space isa Models.Box ? ActionBox(model.space.low, model.space.high) : model.space.points
    space = something(actions, own)
    return ModelMDP{S,eltype(own),typeof(model),typeof(space)}(model, space, model.discount, model.horizon, 0, Inf)
end

@inline function POMDPs.gen(mdp::ModelMDP, s, a, rng)
    mdp.work += 1
    sp, r, done = Models.advance(mdp.model, unshared(first(s)), a, rng)
    return (sp=(sp, done), r=r)
end

"A tree keeps its states, and a model may change the one that it is given."
@inline unshared(state) = isbits(state) ? state : first(Models.restore(state, Models.flattened(state), 1))

POMDPs.isterminal(::ModelMDP, s) = last(s)

function POMDPs.initialstate(mdp::ModelMDP)
    return POMDPTools.ImplicitDistribution() do rng
        state = Models.conform(mdp.model.state, mdp.model.functions.initial(rng))
        return state, mdp.model.functions.terminal(state)
    end
end

@inline function guided(mdp::ModelMDP, s, rng)
    guide = mdp.model.functions.guide
    return guide === nothing ? rand(rng, mdp.space) : Models.clipped(mdp.model.space, guide(first(s)))
end

const STEPS_LEFT = Ref(0)  # for a user's own MDP, while a suite's solver decides on it

function steps_left(::POMDPs.MDP)
    STEPS_LEFT[] > 0 || error("This MDP has no horizon outside a suite. Give the solver a `depth`.")
    return STEPS_LEFT[]
end
