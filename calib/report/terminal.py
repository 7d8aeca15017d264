"""A result as plain text. Nothing in it is markup, so users' names show as typed."""

import textwrap

from calib.report.content import Content, Grid, Text

_WIDTH = 100


def printable(text: str) -> str:
    """Control characters from a file would otherwise command the terminal."""
    return "".join(sign if sign.isprintable() or sign == "\n" else " " if sign.isspace() else "�" for sign in text)


def _wrap(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False)


def _grid(grid: Grid) -> str:
    rows = [[" ".join(cell.split()) for cell in row] for row in grid.rows]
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
    return "\n".join([grid.title, *laid_out, *([_wrap(grid.caption)] if grid.caption else [])])


def warning_lines(warnings: list[str]) -> str:
    return printable("\n".join(_wrap(f"Warning: {warning}") for warning in warnings))


def plain_text(content: Content, with_warnings: bool = True) -> str:
    parts = ["\n".join([content.title, content.subtitle, *map(_wrap, content.notes)])]
    for block in content.blocks:
        if isinstance(block, Text):
            parts.append(_wrap(block.text))
        elif isinstance(block, Grid) and not block.page_only:
            parts.append(_grid(block))
    if with_warnings and content.warnings:
        parts.append(warning_lines(list(content.warnings)))
    return printable("\n\n".join(parts))
