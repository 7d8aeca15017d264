"""A result as plain text. Nothing in it is markup, so users' names show as typed."""

import textwrap

from calib.report.content import Content, Grid, Text

_WIDTH, _LINES, _FEWEST_ROWS = 100, 28, 10


def printable(text: str) -> str:
    """Control characters from a file would otherwise command the terminal."""
    return "".join(sign if sign.isprintable() or sign == "\n" else " " if sign.isspace() else "�" for sign in text)


def _wrap(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False)


def _grid(grid: Grid, most: int | None) -> str:
    """With `most`, only so many rows, and a caption only if it takes one line."""
    shown = grid.rows if most is None or len(grid.rows) <= most + 1 else grid.rows[:most]
    rows = [[" ".join(cell.split()) for cell in row] for row in shown]
    widths = [max([*(len(row[at]) for row in rows), *map(len, head.split()), 1]) for at, head in enumerate(grid.header)]
    widths = [max(width, min(len(head), 13)) for width, head in zip(widths, grid.header, strict=True)]
    heads = [textwrap.wrap(head, width) for head, width in zip(grid.header, widths, strict=True)]
    depth = max(map(len, heads))
    lines = [
        *zip(*([""] * (depth - len(head)) + head for head in heads), strict=True),
        ["-" * w for w in widths],
        *rows,
    ]
    laid_out = [
        "  ".join(
            cell.ljust(w) if at < grid.labels else cell.rjust(w)
            for at, (cell, w) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    ]
    if len(shown) < len(grid.rows):
        laid_out.append(f"and {len(grid.rows) - len(shown):,} more rows: add --verbose")
    captioned = grid.caption and (most is None or len(grid.caption) <= _WIDTH)
    return "\n".join([grid.title, *laid_out, *([_wrap(grid.caption)] if captioned else [])])


def warning_lines(warnings: list[str]) -> str:
    return printable("\n".join(_wrap(f"Warning: {warning}") for warning in warnings))


def _text(content: Content, most: int | None) -> str:
    parts = ["\n".join([content.title, content.subtitle, *map(_wrap, content.notes)])]
    for block in content.blocks:
        if isinstance(block, Text | Grid) and (most is None or not block.page_only):
            parts.append(_wrap(block.text) if isinstance(block, Text) else _grid(block, most))
    return printable("\n\n".join(parts))


def plain_text(content: Content, with_warnings: bool = True) -> str:
    """All that the page says in words and tables."""
    return _text(content, None) + (
        f"\n\n{warning_lines(list(content.warnings))}" * (with_warnings and bool(content.warnings))
    )


def one_screen(content: Content) -> str:
    """The answer, with long tables cut short to fit."""
    for most in range(_LINES, _FEWEST_ROWS - 1, -1):
        if (text := _text(content, most)).count("\n") < _LINES:
            break
    return text
