"""The built-in planners by name. Each is imported when it is first used."""

BUILT_IN = {
    "gss": "benchmarks.agents.anytime:GSS",
    "gss-paper": "benchmarks.agents.paper:GSS_PAPER",
    "dpw": "baselines.trees:DPW",
    "vpw": "baselines.trees:VPW",
    "pomdps": "baselines.pomdps:POMDPS",
    "sparse-sampling": "baselines.sparse_sampling:SPARSE_SAMPLING",
    "mppi": "baselines.mppi:MPPI",
    "cem": "baselines.cem:CEM",
    "guide": "baselines.controllers:GUIDE",
    "random": "baselines.controllers:RANDOM",
}
