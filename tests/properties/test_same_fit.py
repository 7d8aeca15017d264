"""The same tests, stated another way, give the same model."""

import numpy as np
import pandas as pd
import pytest
from generated import FORMS, LONG, NAMES, PLACES, SIZES, assert_same_fit, case, in_other_units, pick, predicted, seeds

pytestmark = pytest.mark.slow
forms = pytest.mark.parametrize("form", FORMS)


def place_for(form, seed, turn):
    return PLACES[(FORMS.index(form) + seed + turn) % len(PLACES)]


@pytest.mark.first_case
@forms
@seeds(2)
def test_other_units_in_a_fit_an_update_and_a_prediction(form, seed, tmp_path):
    given, rng = case(form, seed, grouped=None if LONG else False), np.random.default_rng(seed)
    expected = given.fit()

    def restated(table, turn):
        return in_other_units(table, given.quantities, place_for(form, seed, turn), rng, tmp_path / f"{turn}.csv")

    found = given.fit(restated(given.table, 0))
    assert found.summary()["n"] == expected.summary()["n"]
    assert_same_fit(found, expected, given.probes)
    assert_same_fit(given.fit(given.table[:24]).update(restated(given.table[24:], 2)), expected, given.probes)
    assert predicted(expected, restated(given.probes, 1)) == pytest.approx(predicted(expected, given.probes))


@pytest.mark.first_case
@forms
@seeds()
def test_a_unit_that_the_table_alone_states_becomes_the_models(form, seed, tmp_path):
    given, rng = case(form, seed, grouped=False), np.random.default_rng(seed)
    first = given.table[:24].astype(object)
    units = {name: next(iter(SIZES[quantity])) for name, quantity in given.quantities.items()}
    pd.concat([pd.DataFrame([units]), first])[list(first)].to_csv(tmp_path / "first.csv", index=False)
    later = in_other_units(given.table[24:], given.quantities, place_for(form, seed, 1), rng, tmp_path / "later.csv")
    found = given.fit(tmp_path / "first.csv", unit=None, units=None).update(later)
    assert_same_fit(found, given.fit(), given.probes)


@pytest.mark.first_case
@forms
@seeds()
def test_other_names_and_another_order(form, seed):
    given, rng = case(form, seed, grouped=True if form in ("value", "run-outs") else None), np.random.default_rng(seed)
    given = given.renamed({"tag": "specimen"})
    words = [name for name in rng.permutation(NAMES).tolist() if name != "specimen"]
    names = {"specimen": pick(rng, ["mark", "name", "ID"]), "fc": "strength", "drift": "x"}
    other = given.renamed(names | {"lab": next(word for word in words if word not in names.values())})
    levels = {"cyclic": "reversed", "monotonic": "a push", "biaxial": "two-way", "W1": "Z", "L0": "Y"}
    table = other.table.replace(levels).sample(frac=1, random_state=seed)
    assert_same_fit(other.fit(table), given.fit(), given.probes, other.probes.replace(levels))


@pytest.mark.exhaustive
@pytest.mark.parametrize("form", ["failed", "counts"])
@seeds()
def test_counts_in_place_of_repeated_rows(form, seed):
    given = case(form, seed)
    columns = ["whole", "fails"] if form == "failed" else ["whole", "light", "heavy"]
    rows = [
        given.table.loc[given.table.index.repeat(given.table[name])].assign(seen=at) for at, name in enumerate(columns)
    ]
    found = given.fit(pd.concat(rows), failed=None, of=None, counts=None, state="seen")
    assert_same_fit(found, given.fit(), given.probes)


@forms
@seeds()
def test_a_fit_and_two_updates_in_place_of_one_fit(form, seed):
    """In any order of the tables, one of them with its own column names, its own condition, and fewer levels."""
    given, rng = case(form, seed, grouped=None if LONG else False), np.random.default_rng(seed)
    first, second, third = (given.table[given.table.index // 16 == at] for at in rng.permutation(3))
    if "loading" in given.keys.get("terms", []):
        is_later = first.loading == "biaxial"
        first, third = first[~is_later], pd.concat([third, first[is_later]])
    key = next(key for key in ("value", "lower", "demand") if key in given.keys)
    columns = list(np.atleast_1d(given.keys[key]))
    names = {} if form == "demand" else {columns[0]: "other"}
    renamed = [names.get(name, name) for name in columns][::-1]
    padded = pd.concat([second.assign(take=1), third.assign(take=0)]).rename(columns=names)
    model = given.fit(first).update(padded, where="take == 1", **{key: renamed if key != "demand" else renamed[0]})
    found, expected = model.update(third), given.fit()
    assert found.summary()["n"] == expected.summary()["n"]
    assert_same_fit(found, expected, given.probes)


@pytest.mark.parametrize("form", ["states", "demand"])
@seeds()
def test_wide_in_place_of_long(form, seed):
    given = case(form, seed, grouped=False)
    if form == "states":
        wide, long = given.fit(), given.table.rename(columns={"first": 1, "second": 2}).assign(code=range(48))
        long = long.melt(["code", "fc", "loading"], [1, 2], "seen", "drift").sample(frac=1, random_state=seed)
        found = given.fit(long, value="drift", state="seen", specimen="code")
    else:
        long = given.table.assign(shaking=np.tile(np.arange(1, 9) / 5, 6))
        long["drift"] = given.table.drift / given.table.shaking * long.shaking
        found = given.fit(long, group="lab")
        table = long.pivot(index="shaking", columns="lab", values="drift")
        wide = given.fit(table, value=list(table), units={"PID": "%"})
    assert_same_fit(found, wide, given.probes)


@pytest.mark.parametrize("form", ["value", "run-outs", "state"])
@seeds()
def test_a_sparse_candidate_that_is_dropped_changes_nothing(form, seed):
    given, rng = case(form, seed, grouped=False), np.random.default_rng(seed)
    table = given.table.assign(idle=np.where(np.arange(48) < 30, rng.normal(size=48), np.nan))
    keys = {"eliminate": True, "terms": [*given.keys["terms"], "idle"], "keep": given.keys["terms"], "tolerance": 1}
    assert_same_fit(given.fit(table, **keys), given.fit(), given.probes)
