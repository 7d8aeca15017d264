"""What the commands print. With --json, standard output holds one JSON object and nothing else."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from calib import progress
from calib.report.content import Content
from calib.report.terminal import SCREEN_LINES, one_screen, plain_text, printable, warning_lines


def say(text: str, error: bool = False) -> None:
    typer.echo(printable(text), err=error)


def warn(warnings: list[str], whole: bool = True) -> None:
    for warning in warnings:
        typer.secho(warning_lines([warning], whole), err=True, fg="red" if warning.startswith("NOT ") else "yellow")


def show_content(content: Content, warnings: list[str], verbose: bool, other_lines: int = 0) -> None:
    """The warnings, and the `other_lines` that the command prints, come out of the same screen."""
    warnings = warnings if verbose else list(content.brief_warnings or warnings)
    room = SCREEN_LINES - other_lines - len(warning_lines(warnings, False).splitlines()) - 1
    typer.echo((plain_text(content, False) if verbose else one_screen(content, room)) + "\n")
    warn(warnings, verbose)


def present(
    result: Any, as_json: bool, report: Path | None, *closing: str, verbose: bool = False, lines_above: int = 0
) -> None:
    """`result` is a model, a set of models or a `Result`."""
    fields = result.summary() if hasattr(result, "summary") else dict(result)
    closing += (f"Report: {result.report(report)}",) if report else ()
    if as_json:
        typer.echo(json.dumps(fields, allow_nan=False))
        warn(fields["warnings"])
    else:
        show_content(result._content(), fields["warnings"], verbose, lines_above + len(closing))
    for line in closing:
        say(line, error=as_json)


@contextmanager
def progress_bar(label: str, steps: int | None) -> Iterator[progress.Advance]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar, progress.shown_by(None):
        task = bar.add_task(printable(label), total=steps)
        yield lambda: bar.advance(task)
