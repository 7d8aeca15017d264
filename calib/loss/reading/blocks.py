"""A row of an inventory: how much of a component stands where, and which demand it sees."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from calib.errors import InputError
from calib.exchange.pelicun_tables import Consequence, Entry, Fragility, read_unit_cost
from calib.loss.building.library_component import BlockGroup
from calib.loss.reading.components import Context
from calib.tables import limits
from calib.tables.meaning import convert, to_inside
from calib.tables.table import Table
from calib.tables.units import measure_of_component

_ON_FLOORS = ("PFA", "PFV")  # as pelicun numbers them: story 1 stands on floor 0


def read_groups(
    rows: Table,
    fragility: Fragility,
    priced: Consequence | None,
    context: Context,
    scaled: Callable[[int, int], Fragility | None] = lambda story, direction: None,
) -> Iterator[BlockGroup]:
    """Quantities come in the unit that is `priced`; with none, in pieces or SI units."""
    kind = context.demands.name_of(fragility.demand)
    to_inside(fragility.demand, context.log, fragility.id)
    for at in range(len(rows)):
        entry = Entry(rows, at)
        row = entry.table
        unit = entry.table.text("Units")[0]
        measured = measure_of_component(unit)
        if measured is None or (priced and measured.quantity != priced.dimension):
            cause = f"is priced by {priced.dimension}, which '{unit}' does not measure" if priced else f"is in '{unit}'"
            raise entry.fault("Units", f"{cause}.")
        if entry.family("") != "multilinear_cdf":
            row.require(row.filled("Theta_0") >= 0, "Theta_0", "a quantity cannot be negative.")
        amount = read_unit_cost(entry, "")
        priced_per = priced.quantity if priced else 1
        amount = replace(amount, values=(amount.values[0] * measured.size / priced_per,))
        blocks = entry.number("Blocks", 1)
        whole = 1 <= blocks <= limits.UNITS and blocks == round(blocks)
        row.require(np.array([whole]), "Blocks", f"must be a whole number from 1 to {limits.UNITS:,}.")
        stories = context.stories
        named = {"all": f"1--{stories}", "top": str(stories), "roof": str(stories + 1)} if stories else {}
        for story in _numbers(row, "Location", named, (stories or limits.STORIES) + 1):
            for direction in _numbers(row, "Direction", {"": "1", "all": "1,2"}, 3):
                location = story + fragility.offset - (kind in _ON_FLOORS)
                try:
                    convert(context.formulas.demand(kind), fragility.demand.inside, context.log)
                    source = context.demands.demand_source(kind, location, direction if fragility.directional else 0)
                except InputError as error:
                    raise entry.fault(None, str(error)) from None
                yield BlockGroup(story, source, int(blocks), amount, scaled(story, direction))


def _numbers(row: Table, column: str, named: dict[str, str], greatest: int) -> list[int]:
    text = row.text(column)[0]
    numbers: list[int] = []
    for part in re.split("[,;]", named.get(text.casefold(), text)):
        part = re.sub("[a-z]+", lambda word: named.get(word[0], word[0]), part.strip().casefold())
        found = re.fullmatch(r"(\d{1,4})(?:\.0+)?(?:\s*(?:--?|–|—)\s*(\d{1,4}))?", part)
        if not named and re.search("all|top|roof", part):
            raise row.fault(0, column, f"'{text}' needs the building's number of stories.")
        if not found or not int(found[1]) <= int(found[2] or found[1]) <= greatest:
            forms = ", ".join(f"'{form}'" for form in ("1", "1,2", "1--2", *filter(None, named)))
            raise row.fault(0, column, f"'{text}' should be numbers up to {greatest}, written like {forms}.")
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
    return numbers
