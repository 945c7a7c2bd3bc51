"""Which candidates race on a domain, with what sizes and first shares of the time."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp

from gss.anytime import candidates, settings, useful_box
from gss.anytime.candidate import Candidate
from gss.anytime.graph_runner import GraphRunner
from gss.anytime.ingredients import Ingredients
from gss.anytime.runner import Iterating, Moment, Offer, Runner, Unchanging
from gss.anytime.settings import Settings
from gss.domain import Domain
from gss.graph.kept.candidates import are_listed
from gss.graph.kept.root import CANDIDATES
from gss.graph.kept.stages import LOOKAHEAD
from gss.mpc import gradients, ilqg, perturbations
from gss.mpc.elites import Elites
from gss.mpc.learner import PolicyLearner
from gss.mpc.optimiser import Growth
from gss.sampling import noise


class Entry(NamedTuple):
    runner: Runner
    first_share: float
    is_sequence: bool
    has_head_start: bool


def entries(
    domain: Domain, sizes: Settings, chosen: Ingredients, first: Moment, offer: Offer, identity: str | None
) -> dict[str, Entry]:
    """By name, and each compiled. The first leads when an episode starts."""

    def compiled(name: str, candidate: Candidate, own: Domain = domain) -> Runner:
        return Iterating(own, candidate, first, offer, identity and f"{identity} {name} {own.actions}")

    sequences = {name: compiled(name, candidate) for name, candidate in _sequences(domain, sizes, chosen).items()}
    runners = dict(sequences)
    useful = useful_box.narrowed(domain, list(sequences.values()), first, offer) if chosen.narrows else domain
    if (chosen.ilqg or chosen.descent) and gradients.has_derivative(domain):
        steps = sizes.regulated_steps(domain)
        suits_ilqg = steps and ilqg.has_curvature(domain)
        if chosen.ilqg and suits_ilqg:
            runners["ilqg"] = compiled("ilqg", candidates.Ilqg(domain, steps))
        if chosen.descent and not suits_ilqg:
            runners["descent"] = compiled("descent", candidates.Descent(useful, sizes.lookahead), useful)
    if chosen.policy:
        runners["policy"] = compiled("policy", candidates.LearnedPolicy(PolicyLearner(useful, sizes.lookahead)), useful)
    else:
        runners["policy"] = Unchanging(domain, candidates.Guide(domain), first, offer, None)
    if chosen.graph and domain.state_dim <= settings.MOST_GRAPH_COORDINATES:
        builder = dataclasses.replace(sizes.builder(useful), learn_metric=chosen.learn_metric)
        # With more steps left, its value and a comparison's return would cover different spans.
        trusted_steps = min(sizes.reach, LOOKAHEAD) if chosen.trusts_graph and domain.noise_dim else 0
        own_identity = identity and f"{identity} graph {useful.actions}"
        runners["graph"] = GraphRunner(builder, trusted_steps, first, offer, own_identity)

    shares = dict(settings.FIRST_SHARES if domain.noise_dim else settings.NOISELESS_SHARES)
    # A coarse graph's errors do harm when a search finds them out, and among a few listed actions there is no search.
    excess = 0 if are_listed(domain.actions, CANDIDATES) else max(domain.state_dim - settings.RESOLVED_DIRECTIONS, 0)
    shares["graph"] = max(shares["graph"] * settings.GRAPH_DECLINE**excess, settings.LEAST_SHARE)
    favours_graph = "graph" in runners and domain.noise_dim and not excess
    head_starts = settings.HEAD_STARTS_BEFORE_A_GRAPH if favours_graph else settings.HEAD_STARTS
    return {
        name: Entry(runners[name], share, name in sequences, chosen.head_starts and name in head_starts)
        for name, share in shares.items()
        if name in runners
    }


def _sequences(domain: Domain, sizes: Settings, chosen: Ingredients) -> dict[str, Candidate]:
    """The near one is short, and is scored under noise. The far one spans the reach, and is scored without."""

    def elites(steps: int, pulses: float = 0.0) -> Elites:
        bank = jnp.asarray(perturbations.multiscale_bank(domain, steps, sizes.rollouts, chosen.scales, pulses))
        return Elites(bank, sizes.rollouts, chosen.centres, chosen.plain)

    found: dict[str, Candidate] = {}
    if chosen.near:
        update = dataclasses.replace(elites(sizes.lookahead), weights=noise.stratified_weights(domain, sizes.scenarios))
        draw = noise.stratified(chosen.draw)
        growth = settings.NEAR_GROWTH if domain.noise_dim else settings.NOISELESS_GROWTH
        found["near"] = candidates.Sequence(domain, update, sizes.scenarios, draw, growth, settings.NEAR_TURN)
    if chosen.far:
        whole = Growth(first=sizes.reach, iterations=1)
        found["far"] = candidates.ExploringSequence(
            domain, elites(sizes.reach, chosen.pulses), 1, noise.none, whole, turn=1
        )
    return found
