"""Rows such as Mean, CoV and Notes, which describe the specimens and are none themselves."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.tables.numbers import is_blank
from calib.tables.text import fold

# Spelled without spaces and stops. English first, then other languages of the field.
_STATISTIC = (
    "mean|average|avg|ave|aver|avrg|geomean|median|variance|var|dispersion|sum|total|subtotal|min|max|minimum|maximum"
    "|minima|maxima|summary|statistic|stat|(std?|standard|stand|s)(dev|deviation|err|error)[sp]?|std|stdv|deviation"
    "|cov|(coefficient|coeff?)(of)?var(iation)?|percentile|quartile|skewness|note|remark|footnote|comment|source"
    "|mittel(wert)?|durchschnitt|standardabweichung|stabw|summe|gesamt|variationskoeffizient|anmerkung(en)?"
    "|moyenne|médiane|[ée]carttype|somme|m[eé]di[ao]|mediana|promedio|desviaci[oó]n(est[aá]ndar|t[ií]pica)|suma|nota"
    "|desviopadrão|deviazionestandard|totale|m[aá]ximo|m[ií]nimo|ortalama|toplam|среднее|итого"
    "|平均[值値]?|均值|中央値|中位数|标准差|標準偏差|变异系数|変動係数|合[计計]|总计|最[大小][值値]?|평균|표준편차"
)
_QUALIFIER = (
    r"grand|overall|all|sample|arithmetic|geometric|geo|weighted|logarithmic|log|ln|value|test|specimen|of|the"
    r"|\d+(th|st|nd)|of\d+"
)
# These could name a specimen, so they count only among other summary rows.
_SHORT = re.compile(
    r"n|count|number|noof(tests|specimens)|s|sd|se|cv|mu|sigma|beta|theta|[μσβθ](ln)?|range|mode|p\d\d|\d+%"
)


def find_summary_rows(names: Sequence[str], cells: Array, numeric: list[int]) -> tuple[dict[int, str], dict[int, str]]:
    """By position, the label of each row to leave out, and of each that has such a label but seems to be data."""
    words = {word for name in names for word in re.findall(r"[^\W\d_]{2,}", fold(name))}
    extra = "|".join([_QUALIFIER, *sorted(words)[:200]])
    pattern = rf"(({extra})s?){{0,3}}({_STATISTIC})s?(({extra}|{_STATISTIC}|sd)s?){{0,4}}"
    labelled: dict[int, int] = {}
    for column in range(cells.shape[1]):
        own = cells[:, column].tolist()
        found = {cell for cell in set(own) if isinstance(cell, str) and _is_label(cell, pattern)}
        if found:
            labelled = {row: column for row, cell in enumerate(own) if cell in found} | labelled
    labelled |= _short_labels(cells, labelled)
    if not labelled or len(labelled) == len(cells):
        return {}, {}
    data = np.delete(cells, list(labelled), axis=0)[:5000]
    full = [column for column in range(cells.shape[1]) if not any(map(is_blank, data[:, column]))]
    worded = [column for column in full if column not in numeric]
    naming = [column for column in worded if len(set(data[:, column])) == len(data)]
    last = max(set(range(len(cells))) - set(labelled))
    alike: dict[tuple[int, str], list[int]] = {}
    for row, column in sorted(labelled.items()):
        alike.setdefault((column, fold(cells[row, column])), []).append(row)
    left_out: dict[int, str] = {}
    doubtful: dict[int, str] = {}
    for (column, _), rows in alike.items():
        is_sparse = all(any(is_blank(cells[row, other]) for other in full) for row in rows)
        is_named = any(
            not is_blank(cells[row, at]) and fold(str(cells[row, at])) != "all"
            for row in rows
            for at in naming
            if at < column
        )
        is_level = len(rows) > 1 and Counter(np.diff(rows).tolist())[1] > 0
        stands_out = column in numeric or column in naming or (rows[0] > last and not is_level)
        if is_sparse or (stands_out and not is_named and not is_level):
            left_out |= {row: cells[row, column] for row in rows}
        elif len(rows) < len(cells) / 4 and not is_level:
            doubtful |= {row: cells[row, column] for row in rows}
    return dict(sorted(left_out.items())), doubtful


def _spelled(cell: str) -> str:
    """Without a unit, a footnote mark, or whatever follows a colon or an equals sign."""
    return re.sub(
        r"[\s._*†±+/,]|(?<=[^\W\d])-(?=[^\W\d])", "", re.split(r"[:=(\[]", fold(cell).lstrip("(["))[0]
    ).rstrip(")]")


def _is_label(cell: str, pattern: str) -> bool:
    may_hold_figure = ":" in cell or "=" in cell or "of" in cell
    if not cell or (cell[-1].isdigit() and not may_hold_figure):
        return False
    text = _spelled(cell)
    # Each table has its own pattern, which is slow to compile. Few tables name a statistic at all.
    if not 0 < len(text) <= 50 or not re.search(_STATISTIC, text):
        return False
    return bool(re.fullmatch(pattern, text.rstrip("%")))


def _short_labels(cells: Array, labelled: dict[int, int]) -> dict[int, int]:
    def is_short(cell: Any) -> bool:
        return isinstance(cell, str) and bool(_SHORT.fullmatch(_spelled(cell)))

    found: dict[int, int] = {}
    # A Greek letter or SD in the last row needs no company.
    ends = {
        len(cells): column
        for column, cell in enumerate(cells[-1])
        if isinstance(cell, str) and re.fullmatch("[μσβθ]|sd", _spelled(cell))
    }
    for row, column in (labelled | ends).items():
        if sum(map(is_short, cells[:200, column])) > max(4, min(len(cells), 200) / 2):
            continue  # a column of such names
        for step in (-1, 1):
            at = row + step
            while 0 <= at < len(cells) and is_short(cells[at, column]):
                # Above a summary, P1 is a specimen's name and no percentile.
                if step < 0 and re.match(r"(?i)p\d", cells[at, column]):
                    break
                found[at] = column
                at += step
    return found
