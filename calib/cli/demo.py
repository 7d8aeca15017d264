import json
from pathlib import Path
from typing import Annotated

import typer

import calib
from calib.cli import options as shared
from calib.cli.output import present, say, tell

_MODELS = ("wall_crack_length", "wall_spall_area", "wall_spalling")
_BUILDING = "examples/wall_building.toml"


def demo(
    output: Annotated[Path, shared.text("Default: calib-demo.", "-o", "--output", metavar="DIR")] = Path("calib-demo"),
    seed: shared.Seed = None,
    verbose: shared.Verbose = False,
    as_json: shared.Json = False,
) -> None:
    """Run the worked example, from lab table to loss report."""
    _copy_examples(output)
    pages, counts = {}, []
    for name in _MODELS:
        say(f"$ calib fit observations/{name}.toml -o fitted_models/{name}.nc", error=as_json)
        model = calib.fit(output / f"observations/{name}.toml", seed=seed)
        model.save(output / f"fitted_models/{name}.nc")
        pages[name] = str(model.report(output / name))
        counts.append(str(len(model.warnings)))
        if verbose and not as_json:
            present(model, False, None, f"Report: {pages[name]}", "", verbose=True)
        elif not as_json:
            tell(model._fitted.alarms)
    if not (verbose or as_json):
        say(f"  The fits have {', '.join(counts[:-1])} and {counts[-1]} warnings.")
        say(f"  Each has a report, such as: {pages[_MODELS[0]]}")
    say(f"$ calib loss {_BUILDING}", error=as_json)
    result = calib.assess_building(output / _BUILDING, seed=seed or 0)
    page = result.report(output).resolve()
    if as_json:
        typer.echo(json.dumps(result | {"report": str(page), "fit_reports": pages}))
    else:
        present(result, False, None, f"Report: {page}", verbose=verbose, lines_above=len(_MODELS) + 3)


def _copy_examples(folder: Path) -> None:
    """A copy that the user has edited stays as it is, and is the one that runs."""
    from calib.tables.writing import write_files

    package = Path(calib.__file__).parent
    home = package / "bundled" if (package / "bundled").is_dir() else package.parent
    files = []
    for part in ("observations", "examples"):
        files += [path for path in (home / part).rglob("*") if path.is_file()]
    files += [path for path in (home / "fitted_models").glob("*.nc") if path.stem not in _MODELS]
    copies = {folder / path.relative_to(home): path.read_bytes() for path in files}
    for path, content in copies.items():
        if path.is_file() and path.read_bytes() != content:
            say(f"Keeping your edited {path}.", error=True)
    write_files({path: content for path, content in copies.items() if not path.is_file()})
