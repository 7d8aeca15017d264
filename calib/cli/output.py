"""What the commands print. With --json, standard output holds one JSON object and nothing else."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from calib import progress
from calib.report.content import Content
from calib.report.terminal import one_screen, plain_text, printable, warning_lines


def say(text: str, error: bool = False) -> None:
    typer.echo(printable(text), err=error)


def warn(warnings: list[str]) -> None:
    for warning in warnings:
        typer.secho(warning_lines([warning]), err=True, fg="red" if warning.startswith("NOT ") else "yellow")


def show_content(content: Content, verbose: bool) -> None:
    typer.echo((plain_text(content, False) if verbose else one_screen(content)) + "\n")


def present(result: Any, as_json: bool, report: Path | None, *closing: str, verbose: bool = False) -> None:
    """`result` is a model, a set of models or a `Result`."""
    fields = result.summary() if hasattr(result, "summary") else dict(result)
    page = result.report(report) if report else None
    if as_json:
        typer.echo(json.dumps(fields, allow_nan=False))
    else:
        show_content(result._content(), verbose)
    warn(fields["warnings"])
    for line in (*closing, *([f"Report: {page}"] if page else [])):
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
