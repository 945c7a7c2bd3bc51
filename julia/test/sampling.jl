# Needs no packages: `julia test/sampling.jl`.
module SamplingTests

using Random, Test

include(joinpath(@__DIR__, "..", "src", "Sampling.jl"))
using .Sampling

mean(values) = sum(values) / length(values)

@testset "Sampling" begin
    rng = MersenneTwister(0)
    box = ActionBox((-1.0, 2.0), (1.0, 6.0))

    @testset "a box is drawn from uniformly" begin
        draws = rand(rng, box, 20_000)
        @test eltype(draws) == NTuple{2,Float64}
        @test all(in(box), draws)
        @test mean(last.(draws)) ≈ 4 atol = 0.04
        @test mean(first.(draws) .^ 2) ≈ 1 / 3 atol = 0.01
        @test !((0.0, 7.0) in box)
    end

    @testset "draws have the given spread" begin
        draws = [voronoi_sample(rng, box, (0.0, 4.0), [(0.0, 4.0)], (0.1, 0.3)) for _ in 1:20_000]
        @test sqrt(mean(first.(draws) .^ 2)) ≈ 0.1 rtol = 0.03
        @test sqrt(mean((last.(draws) .- 4) .^ 2)) ≈ 0.3 rtol = 0.03
    end

    @testset "the box truncates, and does not clip" begin
        draws = [voronoi_sample(rng, box, (1.0, 4.0), [(1.0, 4.0)], (0.1, 0.1)) for _ in 1:20_000]
        @test all(draw -> draw[1] < 1, draws)
        @test 1 - mean(first.(draws)) ≈ 0.1 * sqrt(2 / π) rtol = 0.03
        @test voronoi_sample(rng, ActionBox((3.0,), (3.0,)), (3.0,), [(3.0,)], (1.0,)) == (3.0,)
    end

    line = ActionBox((-10.0,), (10.0,))

    @testset "draws fill the centre's cell and no other" begin
        siblings = [(-1.0,), (0.0,), (2.0,)]
        low, high = extrema(voronoi_sample(rng, line, (0.0,), siblings, (1.0,); tries=100)[1] for _ in 1:5000)
        @test -0.5 <= low < -0.49
        @test 0.99 < high <= 1
    end

    @testset "the closest draw is taken when none is in the cell" begin
        draw = voronoi_sample(MersenneTwister(1), line, (0.0,), [(-1e-9,), (0.0,), (1e-9,)], (1.0,))
        replay = MersenneTwister(1)
        @test abs(draw[1]) == minimum(abs(randn(replay)) for _ in 1:20)
    end

    @testset "a finite set gives its members" begin
        set = [(0.0,), (1.0,), (2.0,), (3.0,)]
        draws = [voronoi_sample(rng, set, (0.0,), [(0.0,), (3.0,)], (2.0,)) for _ in 1:500]
        @test Set(draws) == Set(set[1:2])
    end

    @testset "a draw allocates nothing" begin
        bytes(rng, box, siblings) = @allocated voronoi_sample(rng, box, (0.0, 4.0), siblings, (0.1, 0.3))
        siblings = rand(rng, box, 10)
        bytes(rng, box, siblings)
        @test bytes(rng, box, siblings) == 0
    end
end

end
