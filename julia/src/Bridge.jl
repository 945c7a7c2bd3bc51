"""
What the Python side calls; not a public interface. A decision crosses the boundary once, through one shared buffer that
holds the state, the action, the simulator steps and the iterations.
"""
module Bridge

using Random
import MCTS
import POMDPs
import POMDPTools
using ..GSSBench
using ..GSSBench: CountedMDP, ModelMDP, Models, Serving, has_heuristic

const STOP_EARLY_BY = 0.02  # of the budget, for the work after the last iteration
const MAX_RATE = 4e6  # iterations a second that MCTS.jl never reaches; it reserves memory for `n_iterations`
const ITERATIONS_IN_A_STEP = 100  # at most, under a budget of steps, as in the embedded search
const COLLECT_AFTER = 0.03  # seconds of planning
const UNCOUNTED = -1
const NOT_FINITE = "A simulated return is NaN or infinite. `gss-bench check` finds the function that causes it."

clock() = 1e-9 * time_ns()

"Julia holds back what is printed to a file, and a worker is killed when its run ends."
function flushed(f)
    try
        return f()
    finally
        flush(stdout)
        flush(stderr)
    end
end

mutable struct Agent{M<:CountedMDP,R<:AbstractRNG,P}
    mdp::M
    rng::R
    plan::P  # (state, start time, seconds from then, whether an episode starts) -> (action, info)
    buffer::Vector{Float64}
    starts_episode::Bool
    uncollected::Float64  # seconds of planning since garbage was last collected
end

"Load an exported module. Its functions can be called only from a later call into Julia."
load_domain(source::String) = include_string(Module(), source, "domain.jl")

"A model that `answer` has loaded, by the number of its first function."
loaded_model(number::Integer) = Serving.FUNCTIONS[number].model

const answer = Serving.answer

counted(domain::Module; options...) = DomainMDP(domain; options...)
counted(model::Models.Model; options...) = ModelMDP(model; options...)

action_dim(domain::Module) = domain.ACTION_DIM
action_dim(model::Models.Model) = Models.dimension(model.space)

"The length of a state in the buffer."
state_dim(::DomainMDP{S}) where {S} = fieldcount(S)
state_dim(mdp::ModelMDP) = Models.width(mdp.model.state) + 2

state_in(buffer, ::DomainMDP{S}) where {S} = ntuple(i -> buffer[i], Val(fieldcount(S)))
state_in(buffer, mdp::ModelMDP) = (first(Models.restore(mdp.model.state, buffer, 1)), false)

"`domain` is an exported module or a model."
function Agent(make_plan, domain, address::Integer; options...)
    mdp, rng = counted(domain; options...), copy(Random.default_rng())
    buffer = unsafe_wrap(Array, Ptr{Float64}(UInt(address)), state_dim(mdp) + action_dim(domain) + 2)
    return Agent(mdp, rng, make_plan(mdp, rng), buffer, true, 0.0)
end

"Rollouts of the guide that go `beyond[]` steps past the tree's depth, or `most` steps, and then the heuristic."
struct LongRollouts{P,R}
    guide::P
    rng::R
    most::Int  # unless it is negative
    beyond::Base.RefValue{Int}
    left::Base.RefValue{Int}  # the episode's steps past the tree's depth
end

function MCTS.estimate_value(rollouts::LongRollouts, mdp::CountedMDP, state, depth::Int)
    steps = rollouts.most < 0 ? depth + rollouts.beyond[] : rollouts.most
    total, weight = 0.0, 1.0
    for _ in 1:steps
        POMDPs.isterminal(mdp, state) && break
        state, reward = POMDPs.gen(mdp, state, POMDPs.action(rollouts.guide, state), rollouts.rng)
        total += weight * reward
        weight *= POMDPs.discount(mdp)
    end
    return total + weight * heuristic(mdp, state, depth + rollouts.left[] - steps)
end

"A plan by the solver of MCTS.jl that `build(; options...)` gives, for a budget or some `iterations`."
function tree_plan(build, mdp, rng; budget, step_budget, iterations, depth, lookahead, max_nodes, rollout_max_depth=-1)
    most_iterations = step_budget === nothing ? something(budget, 0.0) * MAX_RATE : step_budget * ITERATIONS_IN_A_STEP
    n_iterations = something(iterations, ceil(Int, min(most_iterations, max_nodes)))
    # The solver starts its clock only once it has allocated the tree. This one stands still until the deadline,
    # which counts from the start of the whole call, or until the steps are spent.
    deadline = Ref(0.0)
    timer = step_budget === nothing ? () -> max(clock() - deadline[], 0.0) : () -> max(1 - work_left(mdp), 0.0)
    rollouts = LongRollouts(GuidePolicy(mdp, rng), rng, rollout_max_depth, Ref(0), Ref(0))
    solver = build(rollouts; rng, n_iterations, timer, max_time=floatmin())
    planner = POMDPs.solve(solver, mdp)
    return function (state, start, seconds, _)
        reach = min(something(lookahead, depth, typemax(Int)), steps_left(mdp))
        solver.depth = min(something(depth, reach), reach)
        rollouts.beyond[] = reach - solver.depth
        rollouts.left[] = steps_left(mdp) - solver.depth
        deadline[] = start + seconds
        try
            action, info = POMDPTools.action_info(planner, state)
            solver isa MCTS.DPWSolver && return action, info
            isfinite(sum(planner.tree.q)) || error(NOT_FINITE)
            return action, (tree_queries=planner.tree.total_n[1],)
        catch
            planner.tree === nothing || all(isfinite, planner.tree.q) || error(NOT_FINITE)
            rethrow()
        finally
            MCTS.clear_tree!(planner)
        end
    end
end

"MCTS.jl's `DPWSolver`."
function mcts_agent(
    domain, address; budget, step_budget, iterations, depth, lookahead, max_nodes, rollout_max_depth, voo_explore, voo_std,
    voo_tries, options...
)
    return Agent(domain, address) do mdp, rng
        voo = voo_explore < 1 ? VOO(mdp, rng; explore=voo_explore, std=voo_std, tries=voo_tries) : nothing
        function build(rollouts; shared...)
            is_usual = !has_heuristic(mdp) && (lookahead === nothing || rollout_max_depth >= 0)
            long = is_usual ? () : (estimate_value=rollouts,)
            return dpw_solver(mdp; voo, rollout_max_depth, shared..., options..., long...)
        end
        return tree_plan(build, mdp, rng; budget, step_budget, iterations, depth, lookahead, max_nodes, rollout_max_depth)
    end
end

"MCTS.jl's `MCTSSolver`, on `actions` that are given as one flat list."
function uct_agent(domain, address; actions, exploration_constant, sizes...)
    members = [Tuple(Float64.(action)) for action in Iterators.partition(collect(actions), action_dim(domain))]
    return Agent(domain, address; actions=members) do mdp, rng
        build(rollouts; shared...) = MCTS.MCTSSolver(; exploration_constant, estimate_value=rollouts, shared...)
        return tree_plan(build, mdp, rng; sizes...)
    end
end

"Run a user's file in a module of its own, where GSSBench's names are known. Returns its `build_solver`."
function load_solver(path::String)
    home = Models.new_module(:SolverFile)
    Core.eval(home, :(const GSSBench = $GSSBench))
    Core.eval(home, :(using .GSSBench))
    flushed(() -> Base.include(home, path))
    Core.eval(home, :(@isdefined build_solver)) || error("$path must define build_solver(mdp, budget, rng)")
    return Core.eval(home, :build_solver)
end

"Any solver. It is built and solved inside a timed decision: in each, or in the first of an episode."
function solver_agent(domain, address, build_solver, every_decision)
    return Agent(domain, address) do mdp, rng
        plan(problem) = solver_plan(problem, rng, build_solver, every_decision)
        mdp isa ModelMDP && mdp.model.source isa POMDPs.MDP || return plan(mdp)
        # It gets the user's MDP itself, for which it may have methods. Nothing counts the steps of that.
        own_plan = plan(mdp.model.source)
        return function (state, timing...)
            GSSBench.STEPS_LEFT[] = steps_left(mdp)
            action, info = own_plan(first(state), timing...)
            mdp.work = UNCOUNTED
            return Models.point_of(mdp.model.space, action), info
        end
    end
end

function solver_plan(mdp, rng, build_solver, every_decision)
    policy = Ref{Any}(nothing)
    return function (state, start, seconds, starts_episode)
        if every_decision || starts_episode
            built = build_solver(mdp, every_decision ? max(seconds - (clock() - start), 0.0) : seconds, rng)
            policy[] = built isa POMDPs.Policy ? built : POMDPs.solve(built, mdp)
        end
        decision = POMDPTools.action_info(policy[], state)
        every_decision && (policy[] = nothing)
        return decision
    end
end

function start_episode(agent::Agent, seed::Integer)
    Random.seed!(agent.rng, seed)
    Random.seed!(rand(agent.rng, UInt32))  # for a solver that uses the global generator after all
    agent.starts_episode = true
    return nothing
end

"Decide in the buffer's state, within `budget` seconds and `most_work` simulator steps. Either may be Inf."
function decide(agent::Agent{<:CountedMDP{S,A}}, steps::Integer, budget::Float64, most_work::Float64=Inf) where {S,A}
    start = clock()
    # No tree is alive now, so a young collection is quick. Left to itself, Julia would collect in mid-search, trace
    # the whole tree, and overrun a short budget.
    if agent.uncollected >= COLLECT_AFTER
        GC.gc(false)
        agent.uncollected = 0.0
    end
    mdp, buffer = agent.mdp, agent.buffer
    mdp.steps_left, mdp.work, mdp.most_work = steps, 0, most_work
    n, m = state_dim(mdp), fieldcount(A)
    state = state_in(buffer, mdp)
    action, info = flushed(() -> agent.plan(state, start, (1 - STOP_EARLY_BY) * budget, agent.starts_episode))
    length(action) == m || error("The solver chose the action $action, but an action has $m numbers")
    buffer[n+1:n+m] .= action
    buffer[n+m+1] = mdp.work == UNCOUNTED ? NaN : mdp.work
    buffer[n+m+2] = iterations(info)
    agent.starts_episode = false
    agent.uncollected += clock() - start
    return nothing
end

"Take the buffer's action in its state, for a warm-up. Returns whether the episode goes on."
function move_on(agent::Agent{<:CountedMDP{S,A}}) where {S,A}
    mdp, buffer = agent.mdp, agent.buffer
    action = ntuple(i -> buffer[state_dim(mdp)+i], fieldcount(A))
    successor = POMDPs.gen(mdp, state_in(buffer, mdp), action, agent.rng).sp
    Models.store!(buffer, 1, successor)
    return !POMDPs.isterminal(mdp, successor)
end

"Collect what compiling left behind. The two collections after a full one are slow too."
settle() = foreach(GC.gc, (true, false, false))

iterations(info::Union{AbstractDict,NamedTuple}) = get(info, :tree_queries, NaN)
iterations(info) = NaN

end
