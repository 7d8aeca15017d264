"""The pages in a real browser."""

import shutil

import pytest
from buildings import HAZARD, building, crack_model, cracks, failure_model, failures
from conftest import ROOT, WALLS
from regions import EARTHQUAKE, RESILIENCE, WIND, region

import calib

HOSTILE = "<script>document.title = 'ran'</script><img src=http://127.0.0.1:9/x> $x^$"


def house():
    components = cracks(crack_model(), name=HOSTILE), failures(failure_model())
    return building(
        *components, im=[0.2, 0.5, 1], hazard=HAZARD, collapse={"median": 2, "beta": 0.4}, replacement_cost=1e5
    )


def town():
    hazards = {"earthquake": EARTHQUAKE | {"return_period": 500}, "wind": WIND | {"return_period": 100}}
    return region(
        ratios=(0.1, 0.3), name=HOSTILE, retrofit={"cost_ratio": 0.1, "budget": 1e6}, resilience=RESILIENCE, **hazards
    )


RESULTS = {
    "regression": lambda: calib.load(ROOT / "fitted_models/wall_spall_area.nc"),
    "published": lambda: calib.load(ROOT / "fitted_models/column_spall_area.nc"),
    "fragility": lambda: failure_model(name=HOSTILE).update({"drift": [1.1, 0.7]}),
    "survey": lambda: calib.load(ROOT / "fitted_models/masonry_survey.nc"),
    "validation": lambda: calib.validate(
        {"data": WALLS, "transform": "log", "observed": {"value": "crack_length_ratio"}}
    ),
    "comparison": lambda: calib.assess_building(house(), method="compare", samples=2000),
    "scenario": lambda: calib.assess_building(building(cracks(crack_model()), im=[0.5], replacement_cost=1e5)),
    "moments": lambda: calib.assess_building(house(), method="moments"),
    "form": lambda: calib.assess_building(house(), method="form"),
    "plan": lambda: calib.plan_tests(house(), 5),
    "portfolio": lambda: calib.assess_portfolio(town(), samples=200),
}


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize("kind", RESULTS)
def test_a_page_is_whole_silent_and_fits(browser, tmp_path, kind):
    result = RESULTS[kind]()
    address, page, faults = (
        result.report(tmp_path).as_uri(),
        browser.new_page(viewport={"width": 360, "height": 700}),
        [],
    )
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on(
        "request",
        lambda request: request.url == address or request.url.startswith("data:") or faults.append(request.url),
    )
    page.goto(address)
    assert faults == [] and page.title() != "ran"
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == len(list(tmp_path.glob("*.svg"))) > 0 and min(widths) > 1000
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 1000})  # A4 within its margins
    assert page.evaluate("document.documentElement.scrollWidth") <= 700
    page.close()


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize("kind", ["fragility", "moments", "portfolio"])
def test_a_notebook_shows_tables_and_a_figure(kind):
    shown = RESULTS[kind]()._repr_html_()
    assert "<table" in shown and "data:image/png" in shown and "<script" not in shown
