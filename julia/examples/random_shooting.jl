# A POMDPs.jl solver for a suite:
#
#     [[planners]]
#     name = "pomdps"
#     options = { file = "random_shooting.jl" }
#
# It tries random first actions, each followed by one rollout of the guide, until its time or its steps are up.
using POMDPs, POMDPTools, Random

struct RandomShooting{R<:AbstractRNG} <: Solver
    seconds::Float64
    rng::R
end

function POMDPs.solve(solver::RandomShooting, mdp)
    rng = solver.rng
    guide = GuidePolicy(mdp, rng)
    return FunctionPolicy() do s
        deadline = time() + solver.seconds
        rollout = RolloutSimulator(rng=rng, max_steps=steps_left(mdp) - 1)
        a = best = action(guide, s)
        best_value = -Inf
        while true
            sp, r = @gen(:sp, :r)(mdp, s, a, rng)
            value = r + discount(mdp) * simulate(rollout, mdp, guide, sp)
            if value > best_value
                best, best_value = a, value
            end
            time() < deadline && work_left(mdp) > 0 || return best
            a = rand(rng, actions(mdp, s))
        end
    end
end

build_solver(mdp, budget, rng) = RandomShooting(budget, rng)
