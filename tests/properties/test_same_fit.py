"""The same tests, stated another way, give the same model."""

import numpy as np
import pandas as pd
import pytest
from generated import FORMS, LONG, NAMES, PLACES, SIZES, assert_same_fit, case, in_other_units, pick, predicted, seeds

pytestmark = pytest.mark.slow
forms = pytest.mark.parametrize("form", FORMS)


def place_for(form, seed, turn):
    return PLACES[(FORMS.index(form) + seed + turn) % len(PLACES)]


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
