"""Several rows of one specimen, as an interval for each of its states: inspection logs, and lists of onsets."""

from dataclasses import dataclass, field

import numpy as np

from calib.arrays import Array
from calib.errors import listing
from calib.fitting.observations.groups import codes
from calib.fitting.observations.intervals import Intervals, join_intervals, make_intervals
from calib.models.records import Records
from calib.notices import Notice
from calib.tables.table import labels

NOT_RECORDED = (
    "so it counts as not recorded. If the test stopped before this state, give the last demand and use 'reached': "
    "without it, the median comes out too low."
)


def specimen_names(records: Records) -> Array:
    """Of each row, in whichever column its own table had them. Empty where its form has none."""
    names = np.full(len(records), "", dtype=object)
    for at, form in enumerate(records.forms):
        if "specimen" in form and (own := records.form == at).any():
            names[own] = labels(records.columns[form["specimen"]][own])
    return names


@dataclass
class Specimens:
    """The rows may come from several tables, whose columns differ. `seen` has one interval for each."""

    records: Records
    seen: Intervals
    state: Array
    groups: list[str]
    notices: list[Notice] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.names = specimen_names(self.records)
        self.specimen = codes(*(self.records.columns[name] for name in self.groups), self.names)
        # The demand that a row was at or had passed.
        self.at = np.where(np.isfinite(self.seen.upper), self.seen.upper, self.seen.lower)
        order = np.lexsort((self.at, self.specimen))
        self.first = order[np.unique(self.specimen[order], return_index=True)[1]]

    def _warn(self, kind: str, rows: Array, cause: str) -> None:
        """`cause` has {} where the specimens' names go."""
        if rows.any():
            names = listing(list(dict.fromkeys(self.names[rows])))
            self.notices.append(self.records.warning(kind, rows, cause.replace("{}", names)))

    def check_inputs(self, inputs: list[str]) -> None:
        for name in inputs:
            values = self.records.columns[name]
            changed = values != values[self.first][self.specimen]
            self._warn(
                "input_changes", changed, f"'{name}' changes within {{}}; the value at the lowest demand is used."
            )

    def inspections(self, states: int) -> Intervals:
        """Each row is a look: a state began between the last that lacked it and the first that had it."""
        specimen, t, state = self.specimen, self.at, self.state
        parts = []
        healed = np.zeros(len(t), dtype=bool)
        for level in range(states):
            lower = np.full(len(self.first), -np.inf)
            upper = np.full(len(self.first), np.inf)
            np.minimum.at(upper, specimen[state > level], t[state > level])
            before = t < upper[specimen]
            np.maximum.at(lower, specimen[before], t[before])
            healed |= ~before & (state <= level)
            parts.append(make_intervals(self.first, lower, upper, state=level))
        cause = "{} shows less damage than at a lower demand. Damage is taken to start where first seen."
        self._warn("damage_heals", healed, cause)
        if self._looks_like_onsets():
            cause = (
                "each specimen has one row for each state, at a demand of its own. If those are the demands at which "
                "the states began, the medians here are too low: give that column as 'value', not as 'demand'."
            )
            self._warn("looks_like_onsets", state > 0, cause)
        return join_intervals(parts)

    def _looks_like_onsets(self) -> bool:
        """Looks follow a protocol, and often find nothing new."""
        damaged = self.state > 0
        count = damaged.sum()
        if len(self.first) < 5 or count < 1.5 * len(self.first):
            return False
        is_once_each = codes(self.specimen[damaged], self.state[damaged]).max() + 1 == count
        return bool(is_once_each and len(np.unique(self.at[damaged])) > count / 2)

    def onsets(self, states: int) -> Intervals:
        """Each row is where its state began. One of state 0 is a demand that was passed with no further damage."""
        specimen = self.specimen
        seen = self.seen
        count = len(self.first)
        is_reached = np.isfinite(seen.upper) & (self.state > 0)
        highest = np.zeros(count)
        last = np.full(count, -np.inf)
        passed = np.full(count, -np.inf)
        np.maximum.at(highest, specimen[is_reached], self.state[is_reached])
        np.maximum.at(last, specimen[is_reached], self.at[is_reached])
        np.maximum.at(passed, specimen[self.state == 0], self.at[self.state == 0])
        # Of a state's rows, the one to go by comes first: the earliest onset, or else the furthest run-out.
        order = np.lexsort((np.where(is_reached, self.at, -self.at), ~is_reached))
        repeated, early = np.zeros((2, len(specimen)), dtype=bool)
        parts = []
        lacking = np.zeros(count, dtype=bool)
        before = np.full(count, -np.inf)
        for level in range(states):
            rows = order[self.state[order] == level + 1]
            chosen = rows[np.unique(specimen[rows], return_index=True)[1]]
            lower = np.where((passed > last) & (highest <= level), passed, -np.inf)
            upper = np.full(count, np.inf)
            lower[specimen[chosen]] = seen.lower[chosen]
            upper[specimen[chosen]] = seen.upper[chosen]
            repeated[rows] = is_reached[rows] & (seen.upper[rows] > upper[specimen[rows]])
            early[chosen] = seen.upper[chosen] < before[specimen[chosen]]
            lacking |= np.isinf(lower) & np.isinf(upper)
            before = np.maximum(before, lower)
            parts.append(make_intervals(self.first, lower, upper, state=level))
        self._warn("repeated_onset", repeated, "left out, because {} had reached this state at a lower demand.")
        self._warn("states_out_of_order", early, "in {}, this comes before an earlier state. Are the states in order?")
        is_first = np.isin(np.arange(len(specimen)), self.first)
        self._warn("not_recorded", is_first & lacking[specimen], f"a state has no row for {{}}, {NOT_RECORDED}")
        return join_intervals(parts)
