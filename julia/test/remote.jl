# GSS in Python, planning on a model in this process. Needs no packages: `julia test/remote.jl PYTHON`.
module RemoteTests

using Random, Test

for file in ("Models.jl", "Serving.jl", "Remote.jl")
    include(joinpath(@__DIR__, "..", "src", file))
end

const PYTHON = isempty(ARGS) ? Remote.default_python() : ARGS[1]

function move(s, a, rng)
    s < 1e3 || error("off the map")
    after = s + (a == :right ? 1 : -1) + 0.1 * randn(rng)
    return after, -abs(after), false
end

@testset "Remote" begin
    model = Models.Model((; initial=rng -> 4 * randn(rng), step=move, actions=[:left, :right], horizon=3))
    settings = (; planner="gss-paper", seconds=0.01, options=(; width=32, n_actions=8), seed=0, origin=nothing)
    planner = Remote.Planner(model, PYTHON, settings)

    @testset "it heads for the origin, and leaves our generator alone" begin
        before = copy(Random.default_rng())
        decisions = [Remote.decide(planner, s, 3) for s in (-5.0, -2, 2.0, 5.0)]
        @test copy(Random.default_rng()) == before
        @test first.(decisions) == [:right, :right, :left, :left]
        @test all(>(0), last.(decisions))
    end

    @testset "an error in the model is told" begin
        @test_logs (:warn, r"off the map") try
            Remote.decide(planner, 2e3, 3)
        catch failure
            @warn failure.msg
        end
    end

    @testset "Python ends with the policy" begin
        close(planner)
        @test success(planner.process)
        @test_throws "has been closed" Remote.decide(planner, 0.0, 3)
    end

    @testset "bad settings are refused" begin
        @test_throws "Did you mean 'gss-graph'" Remote.Planner(model, PYTHON, (; settings..., planner="gss-grap"))
        @test_throws "Name the Python" Remote.Planner(model, "no-such-python", settings)
        @test_throws "has ended" Remote.Planner(model, "false", settings)
    end
end

end
