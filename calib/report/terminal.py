"""A result as plain text. Nothing in it is markup, so users' names show as typed."""

import textwrap
from dataclasses import replace

from calib.errors import listing
from calib.report.content import Content, Grid, Text
from calib.report.notices import Group, grouped

_WIDTH, _FEWEST_ROWS = 100, 12
SCREEN_LINES = 32


def printable(text: str) -> str:
    """Control characters from a file would otherwise command the terminal."""
    return "".join(map(_printable_sign, text))


def _printable_sign(sign: str) -> str:
    if sign.isprintable() or sign == "\n":
        return sign
    return " " if sign.isspace() else "�"


def _wrap(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False)


def _widths(grid: Grid) -> list[int]:
    """Headings take as few lines as the screen's width allows."""
    least = [_least_width(head, [row[at] for row in grid.rows]) for at, head in enumerate(grid.header)]
    for depth in (1, 2, 3):
        widths = [_widened(own, head, depth) for own, head in zip(least, grid.header, strict=True)]
        if _across(widths) <= _WIDTH:
            break
    return widths


def _least_width(head: str, cells: list[str]) -> int:
    unbroken = [*head.split(), *map(_on_one_line, cells)]
    return max([1, *map(len, unbroken)])


def _widened(width: int, head: str, depth: int) -> int:
    """Until the heading fits on `depth` lines."""
    while len(textwrap.wrap(head, width)) > depth:
        width += 1
    return width


def _on_one_line(cell: str) -> str:
    return " ".join(cell.split())


def _across(widths: list[int]) -> int:
    return sum(widths) + 2 * (len(widths) - 1)


def _table(grid: Grid) -> list[str]:
    widths = _widths(grid)
    heads = [textwrap.wrap(head, width) for head, width in zip(grid.header, widths, strict=True)]
    depth = max(map(len, heads))
    lowered = [[""] * (depth - len(head)) + head for head in heads]
    lines = [list(line) for line in zip(*lowered, strict=True)]
    lines.append(["-" * width for width in widths])
    lines += [list(map(_on_one_line, row)) for row in grid.rows]
    return [_aligned(line, widths, grid.labels) for line in lines]


def _aligned(cells: list[str], widths: list[int], labels: int) -> str:
    """Labels go to the left, and numbers to the right."""
    padded = []
    for at, (cell, width) in enumerate(zip(cells, widths, strict=True)):
        padded.append(cell.ljust(width) if at < labels else cell.rjust(width))
    return "  ".join(padded).rstrip()


def _text(content: Content, blocks: list[Text | Grid]) -> str:
    text = "\n".join(map(_wrap, [content.title, content.subtitle, *content.notes]))
    for before, block in zip([None, *blocks], blocks, strict=False):
        if isinstance(block, Grid):
            lines = [block.title, *_table(block)]
            if caption := _wrap(block.caption):
                lines.append(caption)
            text += "\n\n" + "\n".join(lines)
        else:
            text += ("\n" if isinstance(before, Text) else "\n\n") + _wrap(block.text)
    return printable(text)


def notice_lines(group: Group, whole: bool) -> str:
    texts = [notice["text"] for notice in group.notices] if whole else group.brief()
    return printable("\n".join(_wrap(f"{group.level.capitalize()}: {text}") for text in texts))


def plain_text(content: Content, with_notices: bool = True) -> str:
    """All that the page says in words and tables."""
    text = _text(content, [block for block in content.blocks if isinstance(block, Text | Grid)])
    if with_notices and content.notices:
        text += "\n\n" + "\n".join(notice_lines(group, True) for group in grouped(content.notices))
    return text


def _brief(grid: Grid) -> Grid:
    """With its caption only if that takes one line, and its spare columns only if they fit."""
    grid = replace(grid, caption=grid.caption * (len(grid.caption) <= _WIDTH))
    if grid.spare_columns and _across(_widths(grid)) > _WIDTH:
        kept = slice(-grid.spare_columns)
        rows = [row[kept] for row in grid.rows]
        return replace(grid, header=grid.header[kept], rows=rows, caption="")
    return grid


def one_screen(content: Content, lines: int = SCREEN_LINES) -> str:
    """The answer in so many lines. The later tables give way first, then the first table's rows; words always stay."""
    whole = [block for block in content.blocks if isinstance(block, Text | Grid) and not block.page_only]
    tables = [block for block in whole if isinstance(block, Grid)]

    def laid_out(count: int, rows: int) -> str:
        blocks: list[Text | Grid] = []
        left = [f"'{table.title}'" for table in tables[count:]]
        for block in whole:
            if isinstance(block, Text):
                blocks.append(block)
            elif any(block is table for table in tables[:count]):
                blocks.append(_brief(replace(block, rows=block.rows[:rows])))
                if len(block.rows) > rows:
                    left.insert(0, f"{len(block.rows) - rows:,} more rows")
        if left:
            blocks.append(Text(f"Add --verbose for {listing(left, 3)}."))
        return _text(content, blocks)

    # A line that stands for one row would save nothing.
    cuts = range(min(len(tables[0].rows) - 2, SCREEN_LINES), _FEWEST_ROWS - 1, -1) if tables else ()
    fewer_tables = [(count, SCREEN_LINES) for count in range(len(tables) or 1, 0, -1)]
    fewer_rows = [(1, rows) for rows in cuts]
    for count, rows in fewer_tables + fewer_rows:
        if (text := laid_out(count, rows)).count("\n") < lines:
            break
    return text
