module SolverTests

using GSSBench, MCTS, POMDPs, POMDPTools, Random, Test

"A point on a line that is paid for being near 1, laid out as `gss-bench export-julia` writes it."
module Line
const STATE_DIM, ACTION_DIM, NOISE_DIM, DISCOUNT, HORIZON, HAS_GUIDE = 1, 1, 1, 0.9, 5, true
const ACTION_LOW, ACTION_HIGH, FINITE_ACTIONS = (-2.0,), (2.0,), nothing
const INITIAL_STATES = [(0.0,), (0.5,)]
step(s, a, xi) = (s[1] + a[1] + 0.01 * xi[1],)
reward(s, a, sp) = 1 - (sp[1] - 1)^2
terminal(s) = abs(s[1]) > 3
guide(s) = (0.25 - s[1] / 2,)
end

"A user's own MDP, with a struct as its state and an interval of numbers as its actions."
struct Tank <: MDP{@NamedTuple{level::Float64, leaks::Int},Float64} end
POMDPs.gen(::Tank, s, a, rng) = (sp=(level=s.level + a + 0.01 * randn(rng), leaks=s.leaks + 1), r=-(s.level + a - 1)^2)
POMDPs.initialstate(::Tank) = Deterministic((level=0.0, leaks=0))
POMDPs.isterminal(::Tank, s) = s.leaks >= 3
POMDPs.discount(::Tank) = 0.9

@testset "A user's MDP" begin
    @test_throws "Give `bounds" GSSBench.Models.Model(Tank(); horizon=5)
    mdp = GSSBench.ModelMDP(GSSBench.Models.Model(Tank(); horizon=5, bounds=(-2, 2)))
    planner = solve(dpw_solver(mdp; rng=Xoshiro(0), depth=1, n_iterations=3000, exploration_constant=1.0), mdp)
    @test only(action(planner, rand(initialstate(mdp)))) ≈ 1 atol = 0.15
    @test length(simulate(HistoryRecorder(), mdp, GuidePolicy(mdp))) == 3

    python = isempty(ARGS) ? GSSBench.Remote.default_python() : ARGS[1]
    options = (; width=64, n_actions=32)
    policy = solve(GSSSolver(; planner="gss-paper", horizon=2, bounds=(-2, 2), options, python), Tank())
    returns = [simulate(RolloutSimulator(Xoshiro(0)), Tank(), Random.seed!(policy, 1)) for _ in 1:2]
    @test returns[1] == returns[2] > -0.5  # doing nothing gives -2.71
    close(policy)
end

@testset "A module that is newer than its caller is read whole" begin
    load() = DomainMDP(include_string(Module(), """module Later
        const STATE_DIM, ACTION_DIM, NOISE_DIM, DISCOUNT, HORIZON, HAS_GUIDE = 1, 1, 0, 1.0, 5, false
        const ACTION_LOW, ACTION_HIGH, FINITE_ACTIONS, INITIAL_STATES = (-1.0,), (1.0,), nothing, [(0.0,)]
        step(s, a, xi) = s .+ a
        reward(s, a, sp) = 0.0
        terminal(s) = false
        grad_reward(s, a, sp) = 2 .* a
    end"""))
    mdp = load()
    @test invokelatest(gen, mdp, (1.0,), (0.5,), Xoshiro(0)).sp == (1.5,)

    vectors = VectorActions{Vector{Float64}}(mdp)
    @test rand(actions(vectors)) isa Vector{Float64}
    @test GSSBench.clip(vectors, [3.0]) == [1.0]
    @test invokelatest(GSSBench.grad_reward, vectors, (0.0,), [0.25], (0.0,)) == [0.5]
    @test_throws "has no `log_density`" GSSBench.log_density(vectors, (0.0,), [0.25], (0.0,))
end

@testset "Solvers" begin
    mdp = DomainMDP(Line)

    @testset "the POMDPs.jl interface" begin
        @test statetype(mdp) == actiontype(mdp) == Tuple{Float64}
        @test (discount(mdp), steps_left(mdp)) == (0.9, 5)
        @test isterminal(mdp, (4.0,)) && !isterminal(mdp, (0.0,))
        @test Set(rand(MersenneTwister(i), initialstate(mdp)) for i in 1:30) == Set(Line.INITIAL_STATES)
        sp, r = @inferred (m -> @gen(:sp, :r)(m, (0.0,), (0.5,), MersenneTwister(1)))(mdp)
        @test sp == (0.5 + 0.01 * randn(MersenneTwister(1)),)
        @test sp == rand(MersenneTwister(1), transition(mdp, (0.0,), (0.5,)))
        @test r == reward(mdp, (0.0,), (0.5,), sp) == 1 - (sp[1] - 1)^2
        @test convert_s(Vector{Float32}, (0.5,), mdp) == Float32[0.5]
        @test convert_a(actiontype(mdp), Float32[0.5], mdp) === (0.5,)
    end

    @testset "a rollout allocates nothing" begin
        rng = MersenneTwister(0)
        simulator, guide = RolloutSimulator(rng=rng, max_steps=100), GuidePolicy(mdp, rng)
        bytes(simulator, mdp, guide) = @allocated simulate(simulator, mdp, guide, (0.0,))
        bytes(simulator, mdp, guide)
        @test bytes(simulator, mdp, guide) == 0
    end

    @testset "the guide is first at every node" begin
        planner = solve(dpw_solver(mdp; rng=MersenneTwister(0), n_iterations=300), mdp)
        action(planner, (0.0,))
        tree = planner.tree
        expanded = findall(!isempty, tree.children)
        @test length(expanded) > 10
        @test all(tree.a_labels[first(tree.children[i])] == Line.guide(tree.s_labels[i]) for i in expanded)
    end

    @testset "what a solver prints reaches a file at once, even if it then fails" begin
        mktemp() do path, file
            failing() = GSSBench.Bridge.flushed(() -> (print("said"); error()))
            @test_throws ErrorException redirect_stdout(failing, file)
            @test read(path, String) == "said"
        end
    end

    @testset "a shallow tree's rollouts go on to the lookahead" begin
        buffer, Bridge = zeros(4), GSSBench.Bridge  # the state, the action, the steps and the iterations
        address = UInt(pointer(buffer))
        sizes = (budget=nothing, step_budget=nothing, iterations=300, depth=1, lookahead=4, max_nodes=1000)
        voo = (voo_explore=1.0, voo_std=(0.1,), voo_tries=1)
        uct = Bridge.uct_agent(Line, address; actions=[-1.0, 0.0, 1.0], exploration_constant=1.0, sizes...)
        dpw = Bridge.mcts_agent(Line, address; rollout_max_depth=-1, k_state=1e9, voo..., sizes...)
        for (agent, steps) in ((dpw, 5), (dpw, 2), (uct, 5))
            Bridge.decide(agent, steps, Inf)
            @test buffer[3:4] == [300 * min(steps, 4), 300]
        end
        @test buffer[2] == 1

        counted = merge(sizes, (step_budget=400, iterations=nothing))
        uct = Bridge.uct_agent(Line, address; actions=[-1.0, 0.0, 1.0], exploration_constant=1.0, counted...)
        dpw = Bridge.mcts_agent(Line, address; rollout_max_depth=-1, k_state=1e9, voo..., counted...)
        for agent in (uct, dpw)
            Bridge.decide(agent, 5, Inf, 400.0)
            @test buffer[3:4] == [400, 100]
        end
    end

    @testset "VOO gathers actions around the best" begin
        # Over many searches, so that it holds for any stream: Julia's differ between versions.
        function share_near_best(explore, seeds)
            searches = map(seeds) do seed
                rng = MersenneTwister(seed)
                voo = VOO(mdp, rng; explore=explore, std=0.1)
                planner = solve(dpw_solver(mdp; rng=rng, voo=voo, depth=1, n_iterations=2000), mdp)
                action(planner, (0.0,))
                count(a -> abs(a[1] - 1) < 0.2, planner.tree.a_labels) / length(planner.tree.a_labels)
            end
            return sum(searches) / length(searches)
        end
        @test share_near_best(1.0, 1:20) ≈ 0.1 atol = 0.04
        @test share_near_best(0.2, 1:20) > 0.6
        @test VOO(mdp, MersenneTwister(0)).std == (0.5,)
    end
end

end
