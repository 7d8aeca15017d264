"""Options that several commands share."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from calib.errors import InputError


def text(help: str, *names: str, metavar: str = "EXPR") -> Any:
    return Option(*names, help=help, metavar=metavar, show_default=False)


ModelFile = Annotated[Path, Argument(metavar="MODEL.nc", help="A saved model.")]
BuildingFile = Annotated[Path, Argument(metavar="BUILDING.toml", help="A building file, or a pelicun project's .json.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Verbose = Annotated[bool, Option("--verbose", help="Print every table, not one screen.")]
Seed = Annotated[int | None, Option(min=0, help="Fixes the result, whatever the number of cores. Default: 0.")]
Report = Annotated[Path | None, text("Write an HTML page with figures and CSV tables here.", "--report", metavar="DIR")]
Folder = Annotated[
    Path | None, text("Write an HTML page with figures and CSV tables here.", "-o", "--output", metavar="DIR")
]
Scheduler = Annotated[str | None, text("Run on the Dask cluster at this address.", metavar="ADDRESS")]

Name = Annotated[str | None, text("The model's name.", metavar="TEXT")]
Where = Annotated[str | None, text('Use only these rows, as in "drift > 0".')]
Sheet = Annotated[str | None, text("The workbook's sheet.", metavar="NAME")]
Encoding = Annotated[str | None, text("The table's encoding, if it is misread, as in cp1251.", metavar="NAME")]
Decimal = Annotated[str | None, text("The table's decimal mark, if it is ambiguous.", metavar=".|,")]

Value = Annotated[
    list[str] | None, text("The measured response; repeat for each damage state.", "--value", "--response")
]
Reached = Annotated[list[str] | None, text("False where the test stopped before --value was reached.")]
Floor = Annotated[float | None, text("A --value at or under this means only 'under it'.", metavar="NUMBER")]
Ceiling = Annotated[float | None, text("A --value at or over this is a total loss, or 'over it'.", metavar="NUMBER")]
Lower = Annotated[list[str] | None, text("The response is above this.")]
Upper = Annotated[list[str] | None, text("The response is under this.")]
Demand = Annotated[str | None, text("The demand at which --failed or --state was seen.")]
Failed = Annotated[str | None, text("How many had failed.")]
Of = Annotated[str | None, text("Out of how many. Default: 1.")]
State = Annotated[str | None, text("The highest damage state seen: 0 or None, then 1, DS2, III, Moderate, ...")]
Counts = Annotated[list[str] | None, text("How many are in each state, the undamaged first.", metavar="COLUMNS")]
Specimen = Annotated[
    str | None, text("With --state: the rows are an inspection log of these specimens.", metavar="COLUMN")
]
Unit = Annotated[str | None, text("The unit of the response or demand: %, rad, g, ...", metavar="TEXT")]
Worth = Annotated[float | None, text("How many tests the earlier curve is worth.", metavar="TESTS")]
Library = Annotated[str | None, text("Where to look for the ID. Default: FEMA P-58, then Hazus.", metavar="NAME|FILE")]


def split(given: list[str] | None) -> list[str] | None:
    """At the commas that are outside brackets and quotation marks."""
    if not given:
        return None
    parts = []
    for entry in given:
        parts.append("")
        depth = 0
        for piece in re.findall(r"""`[^`]*`|"[^"]*"|(?<!\w)'[^']*'|.""", entry, re.DOTALL):
            depth += (piece in "([") - (piece in ")]")
            if piece == "," and not depth:
                parts.append("")
            else:
                parts[-1] += piece
    return [part.strip() for part in parts if part.strip()]


def pairs(given: list[str] | None, flag: str, example: str) -> dict[str, str] | None:
    found = [entry.partition("=") for entry in given or []]
    if not all(name.strip() and value.strip() for name, _, value in found):
        raise InputError(f"{flag} takes a name, an equals sign and a value, as in {flag} {example}.")
    return {name.strip(): value.strip() for name, _, value in found} or None


Models = Annotated[
    list[str] | None, text("A fitted fragility in place of a library's ID. May be repeated.", metavar="ID=FILE.nc")
]
Epistemic = Annotated[
    list[str] | None, text("A key of the table epistemic, as in capacity=0.25. May be repeated.", metavar="KEY=VALUE")
]


def models(given: list[str] | None) -> dict[str, str] | None:
    return pairs(given, "--model", "B.10.44.001=wall.nc")


def epistemic(given: list[str] | None) -> dict[str, Any]:
    """One flag may hold several keys, as in capacity=0.25,capacity.B.10.41=0.4,included=demands,collapse."""
    entries = [part for entry in given or [] for part in re.split(r",(?=[^,=]+=)", entry)]
    keys: dict[str, Any] = {}
    for entry in entries:
        ((name, value),) = (pairs([entry], "--epistemic", "capacity=0.25") or {}).items()
        key, _, start = name.partition(".")
        if name == "included":
            keys.setdefault(name, []).extend(part.strip() for part in value.split(","))
            continue
        try:
            number = float(value)
        except ValueError:
            raise InputError(f"--epistemic {name} takes a number, as in {name}=0.25, not '{value}'.") from None
        if key == "capacity":
            keys.setdefault(key, {})[start.strip("\"'") or "default"] = number
        else:
            keys[name] = number
    return keys
