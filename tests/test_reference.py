"""Holds the reference to the code, so that neither has a key or a flag that the other lacks."""

import json
import re
from typing import get_args

import pytest
import typer.main
from conftest import ROOT

from calib.cli import app
from calib.fitting.spec import Spec
from calib.loss.reading.spec import BuildingSpec
from calib.portfolio.reading.spec import RegionSpec
from calib.tables.documents import Section

FILES = {"spec": Spec, "building": BuildingSpec, "region": RegionSpec}


def sections_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return [annotation]
    return [found for inner in get_args(annotation) for found in sections_in(inner)]


def keys_of(section):
    """A power law is written under its demand's code, so `power_laws` is no key."""
    return {field.alias or name: field for name, field in section.model_fields.items() if name != "power_laws"}


def section_at(section, path):
    for key in path:
        field = section.model_fields["power_laws"] if key.isupper() else keys_of(section)[key]
        (section,) = sections_in(field.annotation)
    return section


def reachable(section):
    inner = [found for field in section.model_fields.values() for found in sections_in(field.annotation)]
    return {section}.union(*map(reachable, inner))


def tables(page, header):
    """Each table with that first column: the heading above it, and its rows."""
    for part in re.split(r"^(?=##+ )", (ROOT / "docs" / page).read_text(), flags=re.M):
        for body in re.findall(rf"^\| {header} \|.*\n.*\n((?:\|.*\n)+)", part, re.M):
            rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in body.splitlines()]
            yield part.splitlines()[0], rows


def documented(file):
    found = {}
    for heading, rows in tables(f"reference-{file}.md", "Key"):
        path = re.search(r"`\[+([\w.]+)\]+`", heading)
        found.setdefault(section_at(FILES[file], path[1].split(".") if path else []), []).extend(rows)
    return found


def as_written(default):
    if isinstance(default, float):
        return f"`{default:g}`"
    return f"`{default}`" if isinstance(default, str) else f"`{json.dumps(default)}`"


@pytest.mark.parametrize("file", FILES)
def test_each_key_has_one_row(file):
    found = documented(file)
    assert set(found) == reachable(FILES[file])
    for section, rows in found.items():
        assert sorted(row[0].strip("`") for row in rows) == sorted(keys_of(section))


@pytest.mark.parametrize("file", FILES)
def test_each_row_has_the_default_and_the_choices_of_its_key(file):
    for section, rows in documented(file).items():
        for key, kind, default, _unit, meaning in rows:
            field = keys_of(section)[key.strip("`")]
            assert kind and default and meaning, key
            assert (default == "required") == field.is_required(), key
            if not field.is_required() and not field.default_factory and field.default not in (None, [], {}):
                assert as_written(field.default) in default, key
            choices = re.findall(r"Literal\[([^]]*)\]", str(field.annotation).split("dict[")[0])
            assert [own for own in re.findall("'([^']*)'", "".join(choices)) if f"`{own}`" not in kind] == [], key


def test_each_flag_has_one_row_that_names_its_commands():
    taken, written = set(), []
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for option in command.params for flag in option.opts + option.secondary_opts]
        taken |= {(flag, name) for flag in flags if flag.startswith("-")}
    for _, rows in tables("reference.md", "Flag"):
        for flags, commands, *_ in rows:
            written += [(flag, name) for flag in re.findall(r"`(-[\w-]+)", flags) for name in commands.split(", ")]
    assert sorted(written) == sorted(taken)
