"""The `gss-bench` command line, and its exit statuses."""

import importlib
import importlib.util
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from benchmarks.execution import interrupts

if TYPE_CHECKING:
    import typer

COMMANDS = "run report list new-domain check export-julia setup-julia doctor tune speed horizon replay"
BAD_INPUT = 2


def application() -> "typer.Typer":
    """Every command, each from the module of its name."""
    import typer

    app = typer.Typer(
        help="Compare online planners for continuous MDPs at matched wall-clock budgets.",
        epilog="Exit status: 0 all done, 1 some episodes failed, 2 bad input, 130 interrupted.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in COMMANDS.split():
        module = f"benchmarks.commands.{name.replace('-', '_')}"
        if importlib.util.find_spec(module):
            app.command(name)(importlib.import_module(module).command)
    return app


def _explain(error: Exception) -> str | None:
    """The message for an error that the user can mend; None for a bug, which keeps its traceback."""
    # A package that was never imported cannot have raised, and importing `gss` to ask would start JAX.
    for module in ("gss.errors", "analysis.errors"):
        if isinstance(error, getattr(sys.modules.get(module), "InputError", ())):
            return str(error)
    if isinstance(error, MemoryError):
        return "There is too little memory for this. Ask for less at once, or allow more."
    if isinstance(error, OSError) and error.strerror:
        place = f" ({error.filename})" if error.filename else ""
        return f"{error.strerror}{place}. Check the path, its permissions and the free space, then try again."
    return None


def _prefer_own_packages() -> None:
    """A user's analysis.py must not stand in for ours, even with its folder on PYTHONPATH."""
    root = Path(__file__).parent.parent
    specs = [importlib.util.find_spec(package) for package in ("analysis", "baselines", "gss")]
    if any(spec and spec.origin and Path(spec.origin).parent.parent != root for spec in specs):
        sys.path.insert(0, str(root))


def main(arguments: list[str] | None = None) -> None:
    """Run a command line and exit with its status."""
    _prefer_own_packages()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with interrupts.raising():
            application()(arguments, prog_name="gss-bench")
    except KeyboardInterrupt:
        sys.exit(interrupts.STATUS)
    except Exception as error:
        message = _explain(error)
        if message is None:
            raise
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(BAD_INPUT)


if __name__ == "__main__":
    main()
