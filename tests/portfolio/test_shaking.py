"""The portfolio's intensity fields and capacity curves, against their sources."""

import numpy as np
import pandas as pd
import pygmm
import pytest
from conftest import reference, said
from hypothesis import given
from hypothesis import strategies as st
from regions import EARTHQUAKE, buildings, opened, region
from scipy import optimize, stats
from scipy.spatial.distance import cdist

import calib
from calib.portfolio.exposure import hazus
from calib.portfolio.exposure.capacity import Spectrum
from calib.portfolio.exposure.geometry import Plane, distance_to
from calib.portfolio.shaking import earthquake as shaking
from calib.portfolio.shaking.field import CovarianceTerm, Field, Medians
from calib.portfolio.shaking.ground_motion import GroundMotion
from calib.portfolio.shaking.rupture import Rupture

KM_A_DEGREE = 6371 * np.pi / 180


def covariance(field):
    factor = field(np.eye(field.size)) - field(np.zeros((1, field.size)))
    return factor.T @ factor


def bssa(magnitude, distance, vs30):
    return pygmm.BooreStewartSeyhanAtkinson2014(
        pygmm.Scenario(mag=magnitude, dist_jb=distance, v_s30=vs30, mechanism="SS")
    )


def test_distances_against_the_haversine():
    places = np.array([[-122.37, 38.0], [-121.85, 37.45], [-122.27, 37.87]])
    (west, north), (east, south) = np.radians(places[:2])
    half = np.sin((north - south) / 2) ** 2 + np.cos(north) * np.cos(south) * np.sin((east - west) / 2) ** 2
    a, b, _ = Plane.about(places[2:])(places)
    assert np.linalg.norm(a - b) == pytest.approx(2 * 6371 * np.arcsin(np.sqrt(half)), rel=1e-5)
    assert distance_to(np.array([[0.0, 0], [0, 10]]), np.array([[3.0, 5], [3, 14]])) == pytest.approx([3, 5])


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize("gmm", ["BooreStewartSeyhanAtkinson2014", "CampbellBozorgnia2014", "ChiouYoungs2014"])
def test_medians_and_dispersions_are_pygmms(gmm):
    table = buildings(12, reach=0.25).assign(Vs30=np.linspace(250, 700, 12))
    earthquake = EARTHQUAKE | {"gmm": gmm, "depth_km": 2} | ({"between_event_share": 0.3} if "Youngs" in gmm else {})
    found, losses = opened(region(table, earthquake=earthquake))
    point, field = found.seismic.standing.every_asset.point, losses.field
    for at, row in table.iterrows():
        distance, period = (row.Longitude + 0.1) * KM_A_DEGREE, found.assets.classes[found.assets.of_class[at]].period
        site = {"dist_jb": distance, "dist_x": -distance, "dist_rup": np.hypot(distance, 2), "v_s30": row.Vs30}
        model = getattr(pygmm, gmm)(pygmm.Scenario(mag=6.5, dip=90, depth_tor=2, mechanism="SS", **site))
        assert field(np.zeros((1, field.size)))[0, point[at]] == pytest.approx(
            model.interp_ln_spec_accels([period])[0], abs=0.005
        )
        assert field.deviation[point[at]] == pytest.approx(model.interp_ln_stds([period])[0], abs=0.005)


@pytest.mark.slow
def test_the_covariance_against_the_published_coefficients():
    published = pd.read_csv(reference("region/loth_baker_coefficients.csv"))
    known = published.period[:9].to_numpy()
    b1, b2, b3 = (published[published.matrix == name].iloc[:, 2:].to_numpy() for name in ("B1", "B2", "B3"))
    earthquake = opened(region())[0].seismic.earthquake
    sites = np.array([[0.0, 0], [0, 1.5], [0, 12]])
    site, period = np.tile(np.arange(3), 4), np.repeat([0, 2, 4, 6], 3)
    field, apart = earthquake.fields(sites, np.full(3, 400.0), site, known[period])
    model, h, pair = bssa(6.5, 14, 400), cdist(sites, sites)[np.ix_(site, site)], np.ix_(period, period)
    at = [list(model.COEFF["period"]).index(own) for own in known[period]]
    within, between = np.outer(model._phi[at], model._phi[at]), np.outer(model._tau[at], model._tau[at])
    between *= shaking.between_events(known)[pair]
    rho = b1[pair] * np.exp(-3 * h / 20) + b2[pair] * np.exp(-3 * h / 70) + b3[pair] * (h == 0)
    assert covariance(field) == pytest.approx(within * rho + between, abs=2e-4)
    assert covariance(apart) == pytest.approx(within * rho * (h == 0) + between, abs=2e-4)


@pytest.mark.slow
def test_many_sites_keep_their_variance_and_the_stated_error():
    sites = np.random.default_rng(0).uniform(0, 3, (900, 2))
    source = CovarianceTerm(20.0, np.ones((1, 1)), np.ones(900))
    field = Field.of(Medians(np.zeros(900)), sites, np.arange(900), np.zeros(900, int), [source])
    assert field.size < 900 + 300
    assert np.diag(covariance(field)) == pytest.approx(1)
    assert np.abs(covariance(field) - np.exp(-3 * cdist(sites, sites) / 20)).max() <= field.correlation_error < 0.05


@pytest.mark.exhaustive
def test_random_magnitude_position_and_soil_against_pygmm():
    table = buildings(1).assign(Longitude=0.0, Latitude=0.0)
    random = {"magnitude": [6, 7], "rupture_km": 10, "vs30_beta": 0.2, "vs30_range_km": 5}
    found, losses = opened(region(table, earthquake=EARTHQUAKE | random))
    field, period = losses.field, found.assets.classes[0].period
    rng, expected = np.random.default_rng(0), []
    for position, magnitude, soil in stats.qmc.Sobol(3, seed=0).random(1024):
        along = max(position * (0.3 * KM_A_DEGREE - 5) - 5, 0)
        model = bssa(6 + magnitude, np.hypot(along, 0.1 * KM_A_DEGREE), stats.lognorm.ppf(soil, 0.2, scale=400))
        expected.append([model.interp_ln_spec_accels([period])[0], model.interp_ln_stds([period])[0]])
    median, deviation = np.transpose(expected)
    ours = field(rng.standard_normal((200_000, field.size)))[:, -1]
    assert ours.mean() == pytest.approx(median.mean(), abs=0.006)
    assert ours.var() == pytest.approx(median.var() + np.mean(deviation**2), rel=0.02)


def test_the_shipped_capacity_table_is_the_published_one():
    for level in hazus.LEVELS:
        for row in pd.read_csv(reference(f"region/{level}_capacity_data.csv")).itertuples():
            if (ours := hazus._capacities().get((row.type, level))) is not None:
                assert (ours.dy, ours.ay, ours.du, ours.au) == (row.Dy, row.Ay, row.Du, row.Au)
    assert len(hazus._capacities()) == 4 * 36 - 2 * 8


@pytest.mark.parametrize("key", [("W1", "MC"), ("C1M", "PC"), ("S1H", "HC")])
def test_drift_against_an_iterated_performance_point(key):
    capacity, corner = hazus._capacities()[key], 0.55

    def excess(d, sa):
        a, tangent = (float(own[0]) for own in capacity.curve(np.array([d])))
        elastic = capacity.ay / capacity.dy
        # The loop is a parallelogram with the elastic and the tangent slope, through (d, a) and (−d, −a).
        unload = np.linalg.solve([[1, 1], [elastic, tangent]], [2 * d, 2 * a]) if d > capacity.dy else (0, 0)
        damping = capacity.damping + capacity.kappa[1] * 100 * np.prod(unload) * (elastic - tangent) / (
            2 * np.pi * d * a
        )
        plateau, period = sa * max(1, capacity.period / corner), 0.3198 * np.sqrt(d / a)
        reduced = (
            (3.21 - 0.68 * np.log(damping)) / 2.12,
            corner / period * min(1, 10 / period) * (2.31 - 0.41 * np.log(damping)) / 1.65,
        )
        return plateau * min(reduced) - a

    levels = capacity.ay * np.array([0.2, 2, 6, 30])
    expected = np.array([optimize.brentq(excess, 1e-3, 1e4, (sa,)) for sa in levels])
    assert expected[0] < capacity.dy and expected[-1] > capacity.du
    ours = np.exp(capacity.response(np.log(levels), capacity.period, Spectrum(corner, 7.0)).drift)
    assert ours == pytest.approx(expected / capacity.modal_height, rel=2e-3)


def test_every_capacity_curve_meets_its_points_and_gives_a_rising_drift():
    for capacity in hazus._capacities().values():
        assert capacity.curve(np.array([1, 1, 9]) * [capacity.dy, capacity.du, capacity.du])[0] == pytest.approx(
            [capacity.ay, capacity.au, capacity.au]
        )
        assert (
            np.diff(capacity.response(np.linspace(-8, 3, 200), capacity.period, Spectrum(0.5, 7.0)).drift) > 0
        ).all()


@pytest.mark.slow
def test_extrapolation_of_the_ground_motion_model_is_reported():
    assert said(
        calib.assess_portfolio(region(earthquake=EARTHQUAKE | {"vs30": 100}), samples=50), "v_s30 = 100 is outside"
    )


@given(st.floats(10, 89), st.floats(0, 8), st.floats(2, 25), st.floats(-40, 60), st.floats(-30, 50))
def test_distances_to_a_dipping_plane_by_brute_force(dip, depth, width, east, north):
    rupture, down = Rupture(depth, dip, width), np.linspace(0, width, 2001)
    (place,) = rupture.places(np.array([[0.0, 0], [0, 8], [0, 20]]), np.array([[east, north]]))
    flat = np.hypot(east - down * np.cos(np.radians(dip)), north - np.clip(north, 0, 20))
    found = rupture.distances(*place)
    assert found["dist_jb"] == pytest.approx(flat.min(), abs=0.01) and found["dist_x"] == pytest.approx(east)
    assert found["dist_rup"] == pytest.approx(np.hypot(flat, depth + down * np.sin(np.radians(dip))).min(), abs=0.01)


@pytest.mark.slow
def test_the_hanging_wall_shakes_as_pygmm_says():
    import pygmm

    table = buildings(2).assign(Longitude=[0.08, -0.08], Latitude=0, StructureType="W1")
    quake = {"magnitude": 7, "trace": [[0, -0.3], [0, 0.3]], "mechanism": "RS", "vs30": 400, "dip": 45, "width_km": 15}
    found, _ = opened(region(table, earthquake=quake | {"gmm": "AbrahamsonSilvaKamai2014"}))
    field, x = found.seismic.field, 0.08 * 111.195
    above = {"dist_x": x, "dist_jb": 0, "dist_rup": x / np.sqrt(2), "dist_y0": 0, "on_hanging_wall": True}
    scenario = pygmm.Scenario(mag=7, v_s30=400, dip=45, width=15, depth_tor=0, mechanism="RS", **above)
    pga = np.exp(field.medians(np.zeros((1, 0)))[0, field.periods[0]])
    assert pga.max() == pytest.approx(pygmm.AbrahamsonSilvaKamai2014(scenario).pga, rel=0.005)
    assert pga[found.assets.site[found.assets.degrees[:, 0] > 0]] > 1.5 * pga.min()


def test_deviations_that_pygmm_gives_in_log10_are_hazardlibs():
    motion = GroundMotion(pygmm.PezeshkZandiehTavakoli2011, Rupture(2.0), {}, 0.3)
    _, within, between = motion.spectra(6.5, (-15, 0), 760, np.array([0.01, 0.2, 1.0, 2.0]))
    assert np.hypot(within, between) == pytest.approx([0.557, 0.611, 0.652, 0.68], abs=0.005)  # OpenQuake 3.26


NEEDS = {"event_type": "interface", "depth_hyp": 10}
NOT_TAKEN = {"GulerceAbrahamson2011": "ratio of vertical", "AtkinsonBoore2006": "hazardlib"}


@pytest.mark.parametrize("gmm", [name for name, own in vars(pygmm).items() if hasattr(own, "PARAMS")])
def test_each_model_of_pygmm_runs_or_says_why_not(gmm):
    kind = getattr(pygmm, gmm)
    parameters = {own.name: NEEDS[own.name] for own in kind.PARAMS if own.required and own.name in NEEDS}
    earthquake = EARTHQUAKE | {"gmm": gmm, "between_event_share": 0.3, "parameters": parameters}
    document = region(buildings(3), earthquake=earthquake)
    if gmm in NOT_TAKEN or not len(getattr(kind, "INDICES_PSA", ())):
        with pytest.raises(calib.InputError, match=NOT_TAKEN.get(gmm, "gives no spectral acceleration")):
            opened(document)
        return
    found, losses = opened(document)
    assert 0.4 < losses.field.deviation.min() <= losses.field.deviation.max() < 0.9
    assert said(found.log.fields(), "ignores your soil") == gmm.startswith(("Campbell2003", "Pezeshk", "Tavakoli"))
