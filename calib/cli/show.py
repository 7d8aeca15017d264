import calib
from calib.cli import options as shared
from calib.cli.output import present


def show(
    model: shared.ModelFile, report: shared.Report = None, verbose: shared.Verbose = False, as_json: shared.Json = False
) -> None:
    """Print a saved model, or write its page."""
    present(calib.load(model), as_json, report, verbose=verbose)
