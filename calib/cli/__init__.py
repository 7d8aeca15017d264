"""The `calib` command: one thin module a command. Heavy libraries load only once a command runs."""

import atexit
import gc
import importlib.util
import io
import sys
import warnings
from typing import Annotated

import typer

from calib._version import __version__
from calib.cli import demo, export, fit, loss, plan, portfolio, predict, show, update, validate
from calib.errors import CalibWarning, InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    demo.demo,
    fit.fit,
    validate.validate,
    update.update,
    show.show,
    predict.predict,
    export.export,
    loss.loss,
    plan.plan,
    portfolio.portfolio,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"calib {__version__}")
        raise typer.Exit()


@app.callback()
def _calib(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Bayesian damage models and fragilities from lab tests, carried into earthquake loss.

    Start with: calib demo
    """
    _defer_f2py()


def _defer_f2py() -> None:
    """SciPy asks NumPy for all its parts, and so loads its Fortran wrapper: a seventh of a command's start."""
    import numpy

    spec = None if "numpy.f2py" in sys.modules else importlib.util.find_spec("numpy.f2py")
    if spec and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = importlib.util.module_from_spec(spec)
        sys.modules[spec.name] = vars(numpy)["f2py"] = module
        spec.loader.exec_module(module)


def main(arguments: list[str] | None = None) -> None:
    from calib import progress
    from calib.cli.output import progress_bar, say

    # Searching the libraries' objects for cycles, while they load and at exit, takes a fifth of a short command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page has no θ
    try:
        with warnings.catch_warnings(), progress.shown_by(progress_bar if sys.stderr.isatty() else None):
            warnings.simplefilter("ignore", CalibWarning)  # each command prints its own
            app(arguments, prog_name="calib")
    except InputError as error:
        say(f"Error: {error}", error=True)
        sys.exit(2)
    except MemoryError:
        say("Error: out of memory. Use fewer rows, samples or draws.", error=True)
        sys.exit(2)
