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
    return "".join(sign if sign.isprintable() or sign == "\n" else " " if sign.isspace() else "�" for sign in text)


def _wrap(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False)


def _widths(grid: Grid) -> list[int]:
    """Headings take as few lines as the screen's width allows."""
    least = [
        max([*(len(" ".join(row[at].split())) for row in grid.rows), *map(len, head.split()), 1])
        for at, head in enumerate(grid.header)
    ]
    for depth in (1, 2, 3):
        widths = [
            next(width for width in range(own, own + len(head) + 1) if len(textwrap.wrap(head, width)) <= depth)
            for own, head in zip(least, grid.header, strict=True)
        ]
        if _across(widths) <= _WIDTH:
            break
    return widths


def _across(widths: list[int]) -> int:
    return sum(widths) + 2 * (len(widths) - 1)


def _table(grid: Grid) -> list[str]:
    widths = _widths(grid)
    heads = [textwrap.wrap(head, width) for head, width in zip(grid.header, widths, strict=True)]
    depth = max(map(len, heads))
    lines = [
        *zip(*([""] * (depth - len(head)) + head for head in heads), strict=True),
        ["-" * width for width in widths],
        *([" ".join(cell.split()) for cell in row] for row in grid.rows),
    ]
    return [
        "  ".join(
            cell.ljust(width) if at < grid.labels else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    ]


def _text(content: Content, blocks: list[Text | Grid]) -> str:
    text = "\n".join(map(_wrap, [content.title, content.subtitle, *content.notes]))
    for before, block in zip([None, *blocks], blocks, strict=False):
        if isinstance(block, Grid):
            text += "\n\n" + "\n".join([block.title, *_table(block), *filter(None, [_wrap(block.caption)])])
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
        return replace(grid, header=grid.header[kept], rows=[row[kept] for row in grid.rows], caption="")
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
    for count, rows in [*((count, SCREEN_LINES) for count in range(len(tables) or 1, 0, -1)), *((1, n) for n in cuts)]:
        if (text := laid_out(count, rows)).count("\n") < lines:
            break
    return text
