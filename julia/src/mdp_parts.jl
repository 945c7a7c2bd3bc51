# A POMDPs.MDP as a model. This is part of Models once POMDPs.jl is loaded.

const POMDPs = Base.root_module(POMDPS_ID)  # the project need not name it, if it names QuickPOMDPs
const BOX_FIELDS = ((:low, :high), (:lower, :upper), (:left, :right))  # of ActionBox, CommonRLSpaces and IntervalSets

function parts(mdp::POMDPs.MDP, bounds)
    function step(s, a, rng)
        sp, r = POMDPs.@gen(:sp, :r)(mdp, s, a, rng)
        return sp, r, POMDPs.isterminal(mdp, sp)
    end
    initial(rng) = rand(rng, POMDPs.initialstate(mdp))
    terminal(s) = POMDPs.isterminal(mdp, s)
    return (; initial, terminal, step, guide=nothing), space_of(mdp, bounds), POMDPs.discount(mdp), nothing
end

function space_of(mdp::POMDPs.MDP, bounds)
    actions = applicable(POMDPs.actions, mdp) ? POMDPs.actions(mdp) : nothing
    actions isa Union{AbstractArray,Tuple,AbstractSet} && return Listed(actions)
    for names in BOX_FIELDS
        if bounds === nothing && all(name -> hasproperty(actions, name), names)
            bounds = map(name -> getproperty(actions, name), names)
        end
    end
    bounds === nothing && applicable(iterate, actions) && applicable(length, actions) && return Listed(actions)
    bounds === nothing && error("The model's actions are a $(nameof(typeof(actions))), which has no bounds. $NO_BOUNDS")
    return Box(some_action(POMDPs.actiontype(mdp), actions, numbers(first(bounds))), bounds...)
end

function some_action(::Type{A}, actions, low::Vector{Float64}) where {A}
    actions === nothing || return rand(Xoshiro(0), actions)
    return A <: Real ? A(only(low)) : A <: Array ? A(low) : A(Tuple(low))
end
