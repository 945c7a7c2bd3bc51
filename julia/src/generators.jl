"""
    PolicyFirst(policy, generator)

A `next_action` for `DPWSolver`: the first action of every node is the policy's, and later ones are the generator's.
"""
struct PolicyFirst{P,G}
    policy::P
    generator::G
end

function MCTS.next_action(first::PolicyFirst, mdp::POMDPs.MDP, s, node)
    MCTS.n_children(node) == 0 && return POMDPs.action(first.policy, s)
    return MCTS.next_action(first.generator, mdp, s, node)
end

"""
    VOO(mdp, rng; explore=0.9, std=nothing, tries=20)

A `next_action` for `DPWSolver` that makes it VPW. With probability `explore`, or at a node with at most one action, it
draws uniformly; otherwise from the Voronoi cell of the best-valued action. `std` is one number or one for each
coordinate, by default an eighth of the action range.
"""
struct VOO{M,R<:AbstractRNG}
    rng::R
    explore::Float64
    std::NTuple{M,Float64}
    tries::Int
end

function VOO(mdp::POMDPs.MDP, rng::AbstractRNG; explore=0.9, std=nothing, tries=20)
    box = Sampling.bounds(POMDPs.actions(mdp))
    range = box.high .- box.low
    per_coordinate = Tuple(something(std, range ./ 8) .+ zero.(range))
    return VOO{length(range),typeof(rng)}(rng, explore, per_coordinate, tries)
end

function MCTS.next_action(voo::VOO, mdp::POMDPs.MDP, s, node)
    space = POMDPs.actions(mdp, s)
    if MCTS.n_children(node) <= 1 || rand(voo.rng) < voo.explore
        return rand(voo.rng, space)
    end
    tree = node.tree
    centre = tree.a_labels[MCTS.best_sanode(tree, node.index)]
    siblings = view(tree.a_labels, tree.children[node.index])
    return voronoi_sample(voo.rng, space, centre, siblings, voo.std; tries=voo.tries)
end
