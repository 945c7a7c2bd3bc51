# Times MCTS.jl on exported domains against the same domains written directly in Julia.
#
#     gss-bench export-julia rotating-ddi --param alpha=0.9 --out ddi.jl
#     gss-bench export-julia lunar-lander --out lunar.jl
#     julia --project=julia julia/scripts/compare_with_handwritten.jl ddi.jl lunar.jl
using GSSBench, LinearAlgebra, POMDPs, Printf, Random

struct DDI <: MDP{NTuple{8,Float64},NTuple{4,Float64}}
    A::NTuple{8,NTuple{8,Float64}}  # columns
    B::NTuple{4,NTuple{8,Float64}}
end

function DDI(alpha)
    turn, O, E = kron(Matrix(1.0I, 2, 2), [0 -1; 1 0]), zeros(4, 4), Matrix(1.0I, 4, 4)
    folded = (I + 0.2 / 32 * [O E O; alpha^2*E -2alpha*turn E; O O O])^32
    column(j) = Tuple(folded[1:8, j])
    return DDI(ntuple(column, 8), ntuple(j -> column(8 + j), 4))
end

@inline times(columns::Tuple{Any}, x) = columns[1] .* x[1]
@inline times(columns, x) = columns[1] .* x[1] .+ times(Base.tail(columns), Base.tail(x))

@inline function POMDPs.gen(m::DDI, s, a, rng)
    u = clamp.(a, -2.0, 2.0)
    sp = times(m.A, s) .+ times(m.B, u) .+ 0.02 .* ntuple(_ -> randn(rng), Val(8))
    return (sp=sp, r=1 - (s[1]^2 + s[2]^2 + s[3]^2 + s[4]^2 + sum(u .* u)) / 32)
end

POMDPs.isterminal(::DDI, s) = any(x -> abs(x) > 2, s)
POMDPs.actions(::DDI) = ActionBox((-2.0, -2.0, -2.0, -2.0), (2.0, 2.0, 2.0, 2.0))
@inline guide(::DDI, s) = ntuple(i -> clamp(-s[i] - sqrt(2) * s[4+i], -2.0, 2.0), Val(4))

struct Lunar <: MDP{NTuple{6,Float64},NTuple{3,Float64}} end

crashed(s) = abs(s[1]) >= 15 || abs(s[3]) >= 0.5

@inline function POMDPs.gen(::Lunar, (x, z, θ, vx, vz, ω), (lateral, thrust, offset), rng)
    sine, cosine = sincos(θ)
    sp = (
        x + 0.4vx,
        z + 0.4vz,
        θ + 0.4ω,
        vx + 0.4 * (cosine * lateral - sine * thrust) + 0.1randn(rng),
        vz + 0.4 * (cosine * thrust + sine * lateral - 9) + 0.1randn(rng),
        ω - 0.04 * offset * lateral + 0.01randn(rng),
    )
    return (sp=sp, r=crashed(sp) ? -1000.0 : sp[2] <= 1 ? 100 - abs(sp[1]) - sp[5]^2 : -1.0)
end

POMDPs.isterminal(::Lunar, s) = crashed(s) || s[2] <= 1
POMDPs.actions(::Lunar) = ActionBox((-5.0, 0.0, -1.0), (5.0, 15.0, 1.0))
@inline guide(::Lunar, s) =
    (clamp(-0.1s[4], -5.0, 5.0), s[2] < 30 && s[5] < -1 ? 13.0 : clamp(-0.1s[5], 0.0, 15.0), 0.0)

POMDPs.discount(::Union{DDI,Lunar}) = 0.99

struct Guide{M} <: Policy
    mdp::M
end

@inline POMDPs.action(policy::Guide, s) = guide(policy.mdp, s)

"The same search on both, from the same seed. The least of many times is the one that nothing disturbed."
function compare(name, exported, handwritten)
    rng, policy = MersenneTwister(0), Guide(handwritten)
    own = (
        estimate_value=GSSBench.MCTS.RolloutEstimator(policy; max_depth=-1),
        next_action=PolicyFirst(policy, GSSBench.MCTS.RandomActionGenerator(rng)),
    )
    planners = (
        solve(dpw_solver(exported; rng, n_iterations=500), exported),
        solve(dpw_solver(exported; rng, n_iterations=500, own...), handwritten),
    )
    least = [Inf, Inf]
    for _ in 1:300, (i, planner) in enumerate(planners)
        Random.seed!(rng, 0)
        least[i] = min(least[i], @elapsed action(planner, first(exported.initial_states)))
    end
    planners[1].tree.q ≈ planners[2].tree.q || error("$name: the two forms grew different trees")
    @printf("%s: generated %.2f ms, handwritten %.2f ms, ratio %.2f\n", name, 1e3 .* least..., least[1] / least[2])
end

const EXPORTED = [Base.include(Module(), abspath(file)) for file in ARGS]
compare("rotating-ddi", DomainMDP(EXPORTED[1]), DDI(0.9))
compare("lunar-lander", DomainMDP(EXPORTED[2]), Lunar())
