"""What an equation takes from its rows: the levels of categories, the centres of scatter terms, Box-Cox's pivot."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.fitting.spec import tight
from calib.models.equation import Category, Equation, ScatterTerm
from calib.models.expressions import parse
from calib.models.records import Records
from calib.tables import limits
from calib.tables.text import fold


def placeholder(category: Category) -> str:
    """Stands for a category until its levels are known, so that its column is read as text or as numbers."""
    return category.indicator("") if category.is_text else f"`{category.column}`"


def _levels(term: str, category: Category, values: Array, in_prior: Collection[str]) -> Category:
    if category.is_text:
        spelled = {fold(text): text for text in sorted(set(values), reverse=True)}
        levels = tuple(spelled[key] for key in sorted(spelled))
    else:
        levels = tuple(repr(value).removesuffix(".0") for value in np.unique(values).tolist())
    # The first level is the baseline. It stays that of the model, and is never one that a prior sets against it.
    earlier = [level for level in levels if category.levels and fold(level) == fold(category.levels[0])]
    without_prior = [level for level in levels if tight(f"{term}[{level}]") not in in_prior]
    baseline = (earlier or without_prior or levels)[0]
    spelling = {fold(level): level for level in category.levels}
    levels = tuple(spelling.get(fold(level), level) for level in dict.fromkeys([baseline, *levels]))
    if len(levels) < 2:
        raise InputError(f"the category '{term}' has one level in these rows, {levels[0]}. Leave it out.")
    if len(levels) > limits.CATEGORY_LEVELS:
        raise InputError(
            f"the category '{term}' has {len(levels)} levels, past the limit of {limits.CATEGORY_LEVELS}. If they name "
            "specimens or programmes, list the column under 'group'."
        )
    if unquotable := [level for level in levels if "'" in level and '"' in level]:
        raise InputError(f"the level {unquotable[0]} of '{term}' holds both kinds of quotation mark. Rename it.")
    return replace(category, levels=levels)


def expanded(equation: Equation, records: Records, in_prior: Collection[str] = ()) -> Equation:
    """With a term for each level of a category, and the scatter terms centred on these rows."""
    used = (*equation.terms, *equation.scatter_terms)
    categories = {
        term: _levels(term, own, records.columns[own.column], in_prior) if term in used else own
        for term, own in equation.categories.items()
    }

    def by_level(terms: Mapping[str, str], has_constant: bool) -> dict[str, str]:
        found: dict[str, str] = {}
        for term, text in terms.items():
            if own := categories.get(term):
                found |= {f"{term}[{level}]": own.indicator(level) for level in own.levels[has_constant:]}
                has_constant = True
            else:
                found[term] = text
        return found

    scatter = {}
    typed = {term: own.expression for term, own in equation.scatter_terms.items()}
    for term, text in by_level(typed, has_constant=True).items():
        values = np.broadcast_to(parse(text)(records.columns), len(records))
        records.require(np.isfinite(values), f"the scatter term '{term}' is not finite (a log of zero?).")
        if not np.ptp(values):
            raise InputError(f"key 'scatter': '{term}' is the same in every row, so it cannot be told from sigma.")
        centre = float(np.sort(values).mean())
        scatter[term] = ScatterTerm(text, centre, float(values.min()), float(values.max()))
    terms = by_level(equation.terms, bool(equation.states) or "1" in equation.terms)
    return replace(equation, terms=terms, scatter_terms=scatter, categories=categories)


def as_typed(equation: Equation) -> Equation:
    """Undoes `expanded`, since new rows may bring new levels."""

    def by_term(terms: Mapping[str, str]) -> dict[str, str]:
        typed = {equation.typed(name): text for name, text in terms.items()}
        return {
            term: placeholder(equation.categories[term]) if term in equation.categories else text
            for term, text in typed.items()
        }

    scatter = by_term({name: own.expression for name, own in equation.scatter_terms.items()})
    return replace(
        equation,
        terms=by_term(equation.terms),
        scatter_terms={term: ScatterTerm(text) for term, text in scatter.items()},
        states=(),
        states_below=(),
        states_above=(),
        pivot=1.0,
    )


def pivot(lower: Array, upper: Array, weight: Array) -> float:
    """The geometric mean of y. Dividing by it makes Box-Cox's fit the same in any unit, and σ alike at any λ."""
    exact = lower == upper
    if exact.any():
        values, weights = upper[exact], weight[exact]
    else:
        values, weights = np.append(lower, upper), np.tile(weight, 2)
    usable = np.isfinite(values) & (values > 0)
    order = np.argsort(values[usable])
    return (
        float(np.exp(np.average(np.log(values[usable][order]), weights=weights[usable][order])))
        if usable.any()
        else 1.0
    )
