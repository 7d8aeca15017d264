"""What the commands print. With --json, standard output holds one JSON object and nothing else."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from calib import progress
from calib.notices import Notice, Noticed
from calib.report.content import Content, Text
from calib.report.notices import grouped, reading_blocks
from calib.report.terminal import SCREEN_LINES, notice_lines, one_screen, plain_text, printable


def say(text: str, error: bool = False) -> None:
    typer.echo(printable(text), err=error)


def tell(notices: Sequence[Notice], whole: bool = True) -> None:
    for group in grouped(notices):
        colour = "yellow" if group.level == "warning" else None
        if group.is_alarm:
            colour = "red"
        typer.secho(notice_lines(group, whole), err=True, fg=colour)


def show_content(content: Content, verbose: bool, other_lines: int = 0) -> None:
    """The notices, and the `other_lines` that the command prints, come out of the same screen."""
    notices = content.notices if verbose else content.brief_notices or content.notices
    taken = sum(len(notice_lines(group, False).splitlines()) for group in grouped(notices))
    room = SCREEN_LINES - other_lines - taken - 1
    typer.echo((plain_text(content, False) if verbose else one_screen(content, room)) + "\n")
    tell(notices, verbose)


def say_saved(path: Path, said: Noticed) -> None:
    for block in reading_blocks(said["read_as"]):
        if not block.page_only and isinstance(block, Text):
            say(block.text)
    say(f"Saved: {path}")
    tell(said["notices"], False)


def present(
    result: Any, as_json: bool, report: Path | None, *closing: str, verbose: bool = False, lines_above: int = 0
) -> None:
    """`result` is a model, a set of models or a `Result`."""
    fields = result.summary() if hasattr(result, "summary") else dict(result)
    closing += (f"Report: {result.report(report)}",) if report else ()
    if as_json:
        typer.echo(json.dumps(fields, allow_nan=False))
        tell(fields["notices"])
    else:
        show_content(result._content(), verbose, lines_above + len(closing))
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
