"""Coverage of the 90 % intervals for whole floods, and whole contributors of retrofits, that a fit has not seen."""

import warnings

import calib
from scripts.benchmarks.harness import reference

CLAIMS = {
    "transform": "sqrt",
    "terms": ["1", "log(buildingPropertyValue / 1e5)", "postFIRMConstructionIndicator", "elevatedBuildingIndicator"],
    "group": "floodEvent",
    "observed": {"value": "buildingDamageAmount / buildingPropertyValue", "floor": 0, "ceiling": 1},
}
RETROFITS = {
    "transform": "log",
    "terms": ["1", "log(area)", "log(stories)", "p_obj"],
    "group": "contrib",
    "observed": {"value": "ystruct19"},
}


def main() -> None:
    warnings.simplefilter("ignore", calib.CalibWarning)
    for spec, table in ((CLAIMS, "claims/flood_claims.parquet"), (RETROFITS, "retrofit/retrofit_costs.csv")):
        grouped = spec | {"data": reference(table), "name": "with groups"}
        plain = {key: value for key, value in grouped.items() if key != "group"} | {"name": "without"}
        result = calib.validate(grouped, plain, leave_out=spec["group"])
        for own in result["specs"]:
            print(
                f"{table}, {own['name']}: {own['coverage_90']:.3f} ± {own['coverage_90_error']:.3f} of the rows, and "
                f"{own['coverage_90_by_unit']:.3f} with each {spec['group']} counting alike; score {own['score']:.3f}"
            )
        print(*result["warnings"], sep="\n")


if __name__ == "__main__":
    main()
