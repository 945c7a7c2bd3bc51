"""From a domain's JAX functions to scalar programs, which are printed for Numba and for Julia."""

from baselines.lowering.domain import LoweredDomain, lower_domain
from baselines.lowering.interpreter import lower
from baselines.lowering.program import LoweringError, Program

__all__ = ["LoweredDomain", "LoweringError", "Program", "lower", "lower_domain"]
