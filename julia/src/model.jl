# The one form of a model, made from a named tuple or from a POMDPs.MDP.

const FIELDS = (:initial, :step, :low, :high, :actions, :horizon, :discount, :guide)
const TRIAL_EPISODES = 16
const TRIAL_STEPS = 100
const MOST_NOISE = 32  # numbers in a step; a model's further draws are hashed from these
const NO_BOUNDS = "Planners need a list of actions or a box. Give `bounds = [low, high]`, as in [[-1, 0], [1, 5]]."

struct Model{S,A<:Space,F}
    source::Any  # the named tuple or the MDP
    functions::F  # initial(rng), terminal(first state), step(s, a, rng) -> (sp, r, done), and guide(s) or nothing
    state::S  # a prototype
    space::A
    horizon::Int
    discount::Float64
    noise_dim::Int
end

"`horizon` and `bounds` supply what the `source` does not state. It plays a few episodes, to find its faults and sizes."
function Model(@nospecialize(source); horizon=nothing, bounds=nothing)
    if bounds !== nothing && !(bounds isa Union{Tuple,AbstractVector} && length(bounds) == 2)
        error("`bounds` is $(brief(bounds)). $NO_BOUNDS")
    end
    functions, space, discount, stated = parts(source, bounds)
    bounds !== nothing && space isa Listed && error("The model lists its actions. Leave `bounds` out.")
    steps = horizon === nothing ? stated : horizon
    steps === nothing && error("The model states no horizon. Give the steps of an episode as `horizon`.")
    steps isa Integer && steps >= 1 || error("`horizon` must be a whole number of at least 1, not $(brief(steps)).")
    discount isa Real || error("`discount` must be a number, not $(brief(discount)).")
    state, draws = keeping_default_generator(() -> try_out(functions, space, min(steps, TRIAL_STEPS)))
    # A model may draw only in states that the trial did not reach, so there is always some noise.
    return Model(source, functions, state, space, Int(steps), Float64(discount), clamp(draws, 1, MOST_NOISE))
end

"The functions, the action space, the discount, and the horizon or `nothing`."
function parts(given::NamedTuple, bounds)
    for name in keys(given)
        name in FIELDS || error("The model has a field `$name`. Choose from: $(join(FIELDS, ", ")).")
    end
    for name in (:initial, :step)
        haskey(given, name) || error("The model has no field `$name`. Add that function.")
    end
    functions = (; given.initial, terminal=Returns(false), given.step, guide=get(given, :guide, nothing))
    return functions, space_of(given, bounds), get(given, :discount, 1.0), get(given, :horizon, nothing)
end

parts(other, bounds) = error(
    "The model is a $(nameof(typeof(other))). Return a POMDPs.MDP, or a named tuple with `initial` and `step`."
)

function space_of(given::NamedTuple, bounds)
    if haskey(given, :actions)
        haskey(given, :low) || haskey(given, :high) || return Listed(given.actions)
        error("The model has both `actions` and a box. Keep either `actions`, or `low` and `high`.")
    end
    low, high = something(bounds, (get(given, :low, nothing), get(given, :high, nothing)))
    (low === nothing || high === nothing) && error("The model has neither `low` and `high` nor `actions`. $NO_BOUNDS")
    return Box(low isa Real ? Float64(low) : Tuple(numbers(low)), low, high)
end

"A prototype of the states, and the most draws that a step makes."
function try_out(@nospecialize(functions), @nospecialize(space), steps::Int)
    noise = Noise()
    prototype, most_floats, most_draws = nothing, -1, 0
    for episode in 1:TRIAL_EPISODES
        seed_default_generator(UInt64(episode))
        state = repeatably(functions.initial, noise)
        done = functions.terminal(state)
        guided = functions.guide !== nothing && iseven(episode)
        for step in 0:steps
            # A first state may hold 0 where later ones hold 0.3.
            floats = isempty(numbers(state)) ? error("A state holds no number.") : count(is_float, leaves(state))
            if floats > most_floats || (floats == most_floats && step == 1)
                prototype, most_floats = deepcopy(state), floats
            end
            conform(prototype, state)
            (done || step == steps) && break
            point = guided ? point_of(space, functions.guide(state)) : random_point(space)
            state, _, done = repeatably(noise) do rng
                checked(functions.step(deepcopy(state), action_at(space, point), rng))
            end
            most_draws = max(most_draws, noise.drawn)
        end
    end
    return prototype, most_draws
end

is_float(x) = x isa AbstractFloat

"`f(noise)`, which must give the same numbers twice from the same draws."
function repeatably(@nospecialize(f), noise::Noise)
    once = keeping_default_generator(() -> f(noise))
    noise.drawn = 0
    again = f(noise)
    isequal(leaves(once), leaves(again)) || error(
        "The model gave $(brief(once)) and then $(brief(again)) from the same draws, so seeds cannot be paired. " *
        "Draw from the `rng` that it is given, and keep all that changes in the state."
    )
    return again
end

@inline function checked(outcome)
    if !(outcome isa Union{Tuple,NamedTuple} && length(outcome) == 3 && outcome[2] isa Real && outcome[3] isa Bool)
        error("`step` returned $(brief(outcome)). Make it return (next state, reward, done), with a Bool for done.")
    end
    return outcome[1], Float64(outcome[2]), outcome[3]
end

"The next state in the prototype's type, the reward, and whether the episode has ended."
@inline function advance(model::Model, state, point, rng)
    after, reward, done = checked(model.functions.step(state, action_at(model.space, point), rng))
    return conform(model.state, after), reward, done
end
