"""`calib.assess_portfolio`."""

from calib.api.keywords import FileOrDict
from calib.api.model import unwrapped
from calib.api.result import Result, announce, checked_samples, checked_seed
from calib.parallel import on_cluster, serial_blas
from calib.portfolio.assessment import Assessment
from calib.portfolio.reading.region import read_region
from calib.report.portfolio import portfolio_content
from calib.results.portfolio import PortfolioResult
from calib.tables.documents import read_document


def assess_portfolio(
    region: FileOrDict, *, samples: int | None = None, seed: int = 0, scheduler: str | None = None
) -> Result[PortfolioResult]:
    """Loss of a region given as a .toml path or a dict. `samples` is for each threshold."""
    document = read_document(unwrapped(region), "region")
    samples = checked_samples(samples)
    seed = checked_seed(seed)
    with serial_blas():
        assessment = Assessment(read_region(document), samples, seed)
        with on_cluster(scheduler):
            result = Result(assessment.run(), portfolio_content, document.inputs)
    announce(result["warnings"])
    return result
