"""Rules for the primitives that hold jaxprs of their own: calls, conditions and loops."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gss.compiler.builder import Builder
from gss.compiler.jaxprs import scan_groups
from gss.compiler.program import Value
from gss.compiler.rules.arrays import Rule, constant, each, flatten, shaped, tabulate, unflatten
from gss.compiler.rules.indexing import read

Run = Callable[[Any, Sequence[np.ndarray]], list[np.ndarray]]

_MAX_UNROLLED = 400  # operations; a longer scan stays a loop, unless it stacks outputs


def _called(parameter: str) -> Rule:
    return lambda b, *operands, run, **params: run(params[parameter], operands)


def _linear_solve(b: Builder, *operands: np.ndarray, run: Run, const_lengths: Any, jaxprs: Any, **_: Any) -> Any:
    start = const_lengths.matvec + const_lengths.vecmat
    return run(jaxprs.solve, [*operands[start : start + const_lengths.solve], *operands[sum(const_lengths) :]])


def _platform_index(b: Builder, *, platforms: Sequence[Any], **_: Any) -> np.ndarray:
    return constant(np.int32(next(i for i, names in enumerate(platforms) if names is None or "cpu" in names)))


def _cond(b: Builder, index: np.ndarray, *operands: np.ndarray, run: Run, branches: Any, **_: Any) -> Any:
    def from_branch(i: int) -> list[Value]:
        def taken() -> list[Value]:
            return flatten(run(branches[i], operands))

        if i == len(branches) - 1:
            return taken()
        return b.branch(b("eq", index.item(), i), taken, lambda: from_branch(i + 1))

    return unflatten(from_branch(0), [aval.shape for aval in branches[0].out_avals])


def _while(b: Builder, *operands: np.ndarray, run: Run, cond_nconsts: int, body_nconsts: int, **params: Any) -> Any:
    n_constants = cond_nconsts + body_nconsts
    shapes = [start.shape for start in operands[n_constants:]]

    def holds(values: list[Value]) -> np.ndarray:
        """A scalar, or under vmap one entry for each member of the batch."""
        return run(params["cond_jaxpr"], [*operands[:cond_nconsts], *unflatten(values, shapes)])[0]

    def any_holds(values: list[Value]) -> Value:
        return b.any(holds(values).flat)

    def body(values: list[Value]) -> list[Value]:
        before = unflatten(values, shapes)
        after = run(params["body_jaxpr"], [*operands[cond_nconsts:n_constants], *before])
        if params["cond_jaxpr"].out_avals[0].shape:
            running = holds(values)
            after = [
                each(lambda *choice: b("select", *choice), running.T, new.T, old.T).T
                for new, old in zip(after, before, strict=True)
            ]
        return flatten(after)

    return unflatten(b.loop(flatten(operands[n_constants:]), any_holds, body), shapes)


def _scan(b: Builder, *operands: np.ndarray, run: Run, jaxpr: Any, length: int, **params: Any) -> Any:
    n_constants, n_carried = scan_groups(params)
    carried = list(operands[n_constants : n_constants + n_carried])
    direction = -1 if params["reverse"] else 1
    sequences = [x[::direction] for x in operands[n_constants + n_carried :]]
    stacked = [np.empty((length, *aval.shape), object) for aval in jaxpr.out_avals[n_carried:]]
    shapes = [x.shape for x in carried]

    def advance(step: Value, state: list[np.ndarray]) -> list[np.ndarray]:
        rows = [tabulate(x.shape[1:], lambda i, x=x: read(b, x, (step, *i))) for x in sequences]  # type: ignore[misc]
        return run(jaxpr, [*operands[:n_constants], *state, *rows])

    def body(values: list[Value]) -> list[Value]:
        return [b("add", values[0], 1), *flatten(advance(values[0], unflatten(values[1:], shapes)))]

    size_before = b.size
    for step in range(length):
        if not stacked and (b.size - size_before) * length > _MAX_UNROLLED * step:
            final = b.loop([step, *flatten(carried)], lambda values: b("lt", values[0], length), body)
            return unflatten(final[1:], shapes)
        results = advance(step, carried)
        carried = results[:n_carried]
        for output, row in zip(stacked, results[n_carried:], strict=True):
            output[step : step + 1] = shaped(row.flat, (1, *row.shape))
    return [*carried, *(output[::direction] for output in stacked)]


RULES: dict[str, Rule] = {
    **dict.fromkeys(("jit", "remat2", "xla_metadata_call"), _called("jaxpr")),
    **dict.fromkeys(("closed_call", "eval_jaxpr", "custom_jvp_call", "custom_vjp_call"), _called("call_jaxpr")),
    "custom_vmap_call": _called("call"),
    "custom_linear_solve": _linear_solve,
    "platform_index": _platform_index,
    "cond": _cond,
    "while": _while,
    "scan": _scan,
}
