"""Every layout of one illustrative curve gives the same rates. The layouts follow the USGS's own files."""

import json

import numpy as np
import pytest

from calib import InputError
from calib.loss.reading.hazard import read_hazard
from calib.loss.reading.intensity import Intensity
from calib.loss.reading.spec import HazardSpec
from calib.notices import Log
from calib.tables.documents import Document
from calib.tables.meaning import Meaning

IM, RATE, OTHER = [0.1, 0.4, 1.0], [0.02, 0.002, 0.0001], [0.05, 0.01, 0.001]
IN_50 = (-np.expm1(-50 * np.array(RATE))).tolist()


def rows(header, *columns):
    return "\n".join([header] * bool(header) + [",".join(map(str, row)) for row in zip(*columns, strict=True)])


def read(tmp_path, content, im_unit="g", **keys):
    name = "curve.csv" if isinstance(content, str) else "curve.json"
    (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    log = Log()
    hazard = read_hazard(
        HazardSpec(file=name, **keys), Document({}, "b", tmp_path), np.array(IM), Intensity(Meaning(im_unit), log), log
    )
    return hazard, log.fields()["warnings"]


def first_service(imt, rate):
    data = [{"component": "Grid", "yvalues": [1e-9] * 3}, {"component": "Total", "yvalues": rate}]
    return {"metadata": {"imt": {"value": imt}, "xlabel": "Ground Motion (g)", "xvalues": IM}, "data": data}


def second_service(imt, rate):
    return {"imt": {"value": imt}, "data": [{"component": "Total", "values": {"xs": IM, "ys": rate}}]}


WIDE = "name,lon,lat,0.1,0.4,1.0\nsite1,-122,38,0.05,0.01,0.001\nsite2,-122,37.5,0.02,0.002,0.0001"
REPLY = {"status": "success", "response": [first_service("PGA", OTHER), first_service("SA1P0", RATE)]}


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (rows("Ground Motion (g),Annual Frequency of Exceedence", IM, RATE), {}),
        (rows("MAFE,Sa(1.0 s) [g]", RATE, IM), {}),
        (rows("PGA (m/s2),Return period (years)", np.array(IM) * 9.80665, 1 / np.array(RATE)), {}),
        (rows("", IM, RATE), {}),
        (rows("", IM, IN_50), {"years": 50}),
        (rows("im,poe", IM, IN_50), {"years": 50}),
        (rows("im,Probability of exceedance in 50 years (%)", IM, 100 * np.array(IN_50)), {}),
        (rows("im,PoE in 50 yr", IM, [f"{100 * p}%" for p in IN_50]), {}),
        (rows("im,Annual probability", IM, -np.expm1(-np.array(RATE))), {}),
        (rows("Ground Motion (g),PGA,SA1P0", IM, OTHER, RATE), {"period": 1}),
        (rows("im,0.2,1.0", IM, OTHER, RATE), {"period": "SA(1.0)"}),
        (rows("return_period,PGA,SA(1.0)", 1 / np.array(RATE), [1, 2, 3], IM), {"period": 1.0}),
        (rows("site,imt,im,rate", "AAABBB", ["PGA"] * 6, IM * 2, OTHER + RATE), {"site": "b", "period": 0}),
        ("Ground Motion (g),0.1,0.4,1\nAnnual Frequency of Exceedence,0.02,0.002,0.0001", {}),
        (WIDE, {"site": 2}),
        (WIDE.replace("0.1,", "０.１,", 1), {"site": "Site2"}),
        (REPLY, {"period": 1.0}),
        (
            {"response": {"hazardCurves": [second_service("PGA", RATE), second_service("SA0P2", OTHER)]}},
            {"period": "pga"},
        ),
        ({"response": {"metadata": {"imt": {"value": "PGA"}}, "data": {"xs": IM, "ys": RATE}}}, {}),
    ],
)
def test_layouts(tmp_path, content, keys):
    hazard, _ = read(tmp_path, content, **keys)
    assert hazard.im == pytest.approx(IM) and hazard.rates[0] == pytest.approx(RATE)


def test_unlabelled_values_are_reported(tmp_path):
    assert "read as annual rates" in read(tmp_path, rows("", IM, RATE))[1][0]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (WIDE, {}, r"2 sites \(site1, site2\)"),
        (WIDE, {"site": 3}, "2 sites"),
        (WIDE.replace("0.1,", "about 0.1,", 1), {"site": 1}, "column 4: its header, 'about 0.1', is not a level"),
        (REPLY, {}, r"several curves \(PGA, SA1P0\)"),
        (REPLY, {"period": 0.5}, "no curve for period = 0.5"),
        ({"status": "error"}, {}, "status is 'error'"),
        (rows("im,probability", IM, IN_50), {}, "how many years"),
        (rows("im,poe in 50 years", IM, IN_50), {"years": 1}, "in 50 years, but"),
        (rows("im,poe", IM, [50, 10, 2]), {"years": 50}, "row 2, column 'poe': must be a probability"),
        (rows("im,rate", IM, RATE), {"years": 50}, "is for probabilities"),
        (rows("PGV (cm/s),rate", IM, RATE), {}, "in cm/s, but"),
        (rows("a,b", IM, RATE), {}, "This table has: a, b"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, content, keys, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, **keys)
