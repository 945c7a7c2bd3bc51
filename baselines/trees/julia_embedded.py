"""A Julia model inside this process, for the trees. They step one state at a time, and from the main thread alone.

A call to the model's own process takes microseconds, and one here takes nanoseconds.
"""

import ctypes
import functools
import os
from collections.abc import Callable
from typing import Any

import gss
from baselines.trees import julia_bridge, julia_libraries, julia_setup
from gss.adapters.julia import failures, installation, process
from gss.adapters.julia.channel import literal, value_of
from gss.adapters.julia.model import Loaded

_alive: list[Any] = []  # Julia keeps pointers to its options


@functools.cache
def address(model: Loaded, number: int) -> int:
    """Of the model's function `number`, as an external step."""
    load(model)
    return _evaluator()(f"address({number})")


@functools.cache
def load(model: Loaded) -> int:
    """Returns the number of its first function."""
    if _evaluator()(model.expression) != model.facts:
        raise gss.InputError(f"The files of {model.reference} have changed during the run. Run the command again.")
    return model.facts["functions"]["initial"][0]


@functools.cache
def _evaluator() -> Callable[[str], Any]:
    """A process holds one Julia. So where MCTS.jl may be wanted later, it is juliacall's."""
    answer = julia_bridge.start().bridge.answer if julia_setup.is_ready() else _bare_julia()

    def evaluate(expression: str) -> Any:
        return value_of(answer(expression))

    failures.embedded.append(evaluate)
    return evaluate


def _bare_julia() -> Callable[[str], str]:
    """Start Julia through its C interface, which needs no package. Returns its `Serving.answer`."""
    julia = installation.any_julia()
    places = julia and julia_libraries.places_of(julia.executable)
    if not julia or not places:
        raise gss.InputError("The trees cannot find Julia's library. Put Julia 1.10 or later on PATH.")
    library = ctypes.CDLL(str(places.libjulia), ctypes.RTLD_GLOBAL)
    options = [os.fsencode(option) for option in (julia.executable, *process.options(julia), "--handle-signals=no")]
    arguments = (ctypes.c_char_p * len(options))(*options)
    library.jl_parse_opts(ctypes.byref(ctypes.c_int(len(options))), ctypes.byref(ctypes.pointer(arguments)))
    initialise = getattr(library, "jl_init_with_image_file", None) or library.jl_init_with_image  # from 1.12; before
    initialise(os.fsencode(places.binaries), None)
    run = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p)(("jl_eval_string", library))
    text_of = ctypes.CFUNCTYPE(ctypes.c_char_p, ctypes.c_void_p)(("jl_string_ptr", library))

    def checked(code: str) -> int:
        if not (result := run(code.encode())):
            raise gss.InputError(
                f"{julia.executable} does not run inside Python, as the embedded trees need. `gss-bench setup-julia` "
                "finds the cause."
            )
        return result

    for name in ("Models.jl", "Serving.jl"):
        checked(f"Base.include(Main, {literal(str(installation.PACKAGE / 'src' / name))})")
    _alive.append(arguments)
    return lambda expression: text_of(checked(f"Serving.answer({literal(expression)})")).decode(errors="replace")
