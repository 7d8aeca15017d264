"""What the commands print. With --json, standard output holds one JSON object and nothing else."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from calib import progress
from calib.report.terminal import plain_text, printable, warning_lines


def say(text: str, error: bool = False) -> None:
    typer.echo(printable(text), err=error)


def warn(warnings: list[str]) -> None:
    for warning in warnings:
        typer.secho(warning_lines([warning]), err=True, fg="red" if warning.startswith("NOT ") else "yellow")


def present(result: Any, as_json: bool, report: Path | None, *closing: str) -> None:
    """`result` is a model, a set of models or a `Result`."""
    fields = result.summary() if hasattr(result, "summary") else dict(result)
    page = result.report(report) if report else None
    typer.echo(json.dumps(fields, allow_nan=False) if as_json else plain_text(result._content(), False) + "\n")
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
