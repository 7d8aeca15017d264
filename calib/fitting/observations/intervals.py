"""Every form of [observed] as weighted intervals on T(y)."""

from dataclasses import dataclass, fields, replace

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing
from calib.fitting.observations.groups import codes
from calib.models.expressions import parse
from calib.models.records import Records, is_empty, upper_end
from calib.models.transforms import TRANSFORMS
from calib.notices import Notice, note, warning
from calib.tables import limits
from calib.tables.table import label


@dataclass(frozen=True)
class Intervals:
    """`lower` bounds T(y) of `lower_state` and `upper` that of `upper_state`. Equal bounds are exact.

    Under Box-Cox they bound y itself.
    """

    record: Array
    lower: Array
    upper: Array
    weight: Array
    lower_state: Array
    upper_state: Array
    single_look: Array  # a pass, a fail or a state seen once, at a demand chosen beforehand

    def __len__(self) -> int:
        return len(self.record)

    @property
    def exact(self) -> Array:
        return (self.lower == self.upper) & (self.lower_state == self.upper_state)

    def take(self, which: Array) -> "Intervals":
        return Intervals(*(getattr(self, field.name)[which] for field in fields(self)))


def _make(
    record: Array,
    lower: Array | float,
    upper: Array | float,
    weight: Array | float = 1.0,
    state: Array | int = 0,
    single_look: bool = False,
) -> Intervals:
    return Intervals(*np.broadcast_arrays(record, lower, upper, weight, state, state, single_look))


def _join(parts: list[Intervals]) -> Intervals:
    return Intervals(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Intervals)))


def no_intervals() -> Intervals:
    return _make(np.empty(0, dtype=int), 0.0, 0.0)


def count_states(records: Records) -> int:
    count = 0
    for at, form in enumerate(records.forms):
        if "state" in form:
            count = max(count, int(_Reader(records.take(records.form == at), "log").states(form).max(initial=1)))
        elif "counts" in form:
            count = max(count, len(form["counts"]) - 1)
        else:
            count = max(count, len(form.get("value") or form.get("lower") or form.get("upper") or [1]))
    return count


def to_intervals(
    records: Records, transform: str, states: int, groups: list[str], inputs: list[str]
) -> tuple[Intervals, list[Notice]]:
    parts, notices = [no_intervals()], []
    for at, form in enumerate(records.forms):
        own = np.flatnonzero(records.form == at)
        if not len(own):
            continue
        reader = _Reader(records.take(own), transform)
        if "value" in form:
            found = reader.values(form)
        elif "failed" in form:
            found = reader.counts(form)
        elif "counts" in form:
            found = reader.survey(form, states)
        elif "specimen" in form:
            found = reader.inspections(form, states, groups, inputs)
        elif "state" in form:
            found = reader.highest_states(form, states)
        else:
            found = reader.bounds(form)
        found = found.take((np.isfinite(found.lower) | np.isfinite(found.upper)) & (found.weight > 0))
        if transform == "boxcox":
            reader.records.require(
                ~np.isin(reader.index, found.record[found.exact & (found.upper == 0)]),
                "Box-Cox cannot take a value of exactly 0. If it means 'nothing seen', set floor = 0.",
            )
        silent = ~np.isin(np.arange(len(own)), found.record)
        if silent.any() and "specimen" not in form:
            reader.name_silent(form, silent)
        parts.append(replace(found, record=own[found.record]))
        notices += reader.notices
    return _join(parts), notices


class _Reader:
    def __init__(self, records: Records, transform: str) -> None:
        self.records, self.name, self.transform = records, transform, TRANSFORMS[transform]
        self.index = np.arange(len(records))
        self.notices: list[Notice] = []

    def warn(self, kind: str, which: Array, cause: str) -> None:
        if which.any():
            self.notices.append(self.records.warning(kind, which, cause))

    def name_silent(self, form: dict, silent: Array) -> None:
        """Rows that give no interval."""
        at_zero = silent & (self.read(form["demand"]) == 0) if "demand" in form else np.zeros(len(silent), dtype=bool)
        if at_zero.any():
            cause = "undamaged at zero demand, which tells nothing. The fit is unaffected."
            text = f"{self.records.name_rows(at_zero)}: {cause}"
            self.notices.append(note("zero_demand", text, self.records.row[at_zero]))
        cause = "no specimen is counted" if {"counts", "of"} & set(form) else "neither a value nor a bound is given"
        self.warn("no_observation", silent & ~at_zero, f"left out, because {cause}.")

    def warn_of_columns(self, kind: str, by_column: dict[str, Array], cause: str) -> None:
        """Once, for all the states' columns."""
        names = [f"'{text.strip('`')}'" for text, which in by_column.items() if which.any()]
        if names:
            self.warn(kind, np.any(list(by_column.values()), axis=0), f"{' or '.join(names)} {cause}")

    def read(self, text: str) -> Array:
        """NaN only where a cell is empty."""
        expression = parse(text)
        values = np.broadcast_to(expression(self.records.columns), len(self.records))
        empty = np.any([is_empty(self.records.columns[name]) for name in expression.names], axis=0)
        self.records.require(~np.isnan(values) | empty, f"'{text}' has no value: a root or log of a negative?")
        return values

    def read_upper(self, text: str) -> Array:
        """What `read` gives, but at the upper end of a cell that is a bound or a range."""
        columns, expression = self.records.columns, parse(text)
        ends = {
            name: np.fmax(columns[name], columns[upper_end(name)])
            for name in expression.names
            if upper_end(name) in columns
        }
        return np.broadcast_to(expression(columns | ends), len(self.records))

    def open_or(self, text: str, y: Array, open_end: float, needed: Array | bool = True) -> Array:
        """T of a bound. One at or past the end of the transform's domain bounds nothing."""
        is_open = np.isnan(y) | (y == open_end) | (self.transform(y) == open_end) | ~np.asarray(needed)
        if self.name == "log" or (self.name in ("sqrt", "boxcox") and open_end < 0):
            is_open |= y == 0
        return np.where(is_open, open_end, self.transformed(text, y, ~is_open))

    def whole(self, text: str, what: str) -> Array:
        values = self.read(text)
        good = np.isfinite(values) & (values >= 0) & (values == np.round(values))
        self.records.require(good, f"'{text}' must be {what}.")
        return values

    def transformed(self, text: str, y: Array, needed: Array) -> Array:
        t = self.transform(y)
        self.records.require(
            np.isfinite(t) | ~needed,
            f"'{text}' must be {self.transform.domain} under the transform '{self.name}'. If the value means "
            "'nothing seen', use floor or reached; to leave such rows out, use where.",
        )
        return t

    def values(self, form: dict) -> Intervals:
        parts, floor = [], form.get("floor", -np.inf)
        if "floor" in form and not np.isfinite(self.transform(floor)):
            raise InputError(
                f"key 'observed.floor': must be {self.transform.domain} under the transform '{self.name}'. "
                "Give the smallest value that could have been seen, or use the transform 'sqrt'."
            )
        before, unknown, early = np.full(len(self.index), -np.inf), {}, {}
        for state, text in enumerate(form["value"]):
            y, top = self.read(text), self.read_upper(text)
            reached = self.read(form["reached"][state]) if "reached" in form else np.ones(len(y))
            known = ~np.isnan(y) & ~np.isnan(reached)
            self.records.require(np.isin(reached, (0, 1)) | ~known, "'reached' must be true or false, 1 or 0.")
            unknown[text] = ~known
            run_out = known & (reached == 0)
            self.records.require(~run_out | (y > -np.inf), f"'{text}' is under a value, and yet was not reached.")
            under = known & ~run_out & (top <= floor)
            ranged = known & ~run_out & ~under & (y < top)
            seen = known & ~run_out & ~under & ~ranged
            t = self.transformed(text, y, seen | (run_out & (y != 0)))
            if self.name == "boxcox":
                run_out &= y != 0
            lower = np.where(seen | run_out, t, -np.inf)
            upper = np.where(seen, t, np.where(under, self.transform(floor), np.inf))
            self.records.require(~ranged | (top != 0) | (self.name == "none"), f"'{text}' cannot be under 0.")
            lower = np.where(ranged, self.open_or(text, y, -np.inf, ranged), lower)
            upper = np.where(ranged, self.open_or(text, top, np.inf, ranged), upper)
            early[text] = upper < before
            before = np.maximum(before, lower)
            if self.name in ("sqrt", "none") and (seen & (y == 0)).mean() > 0.1 and not (y < 0).any():
                self.notices.append(
                    warning(
                        "zeros",
                        f"'{text}' is exactly 0 in {(y == 0).sum()} rows. If that means 'no damage yet', set floor = "
                        "0.",
                    )
                )
            parts.append(_make(self.index, lower, upper, state=state))
        self.warn_of_columns(
            "not_recorded",
            # A row with no value at all is named as left out.
            {text: which & ~np.all(list(unknown.values()), axis=0) for text, which in unknown.items()},
            "is empty, so it counts as not recorded. If the test stopped before this state, give the last demand and "
            "use 'reached': without it, the median comes out too low.",
        )
        self.warn_of_columns(
            "states_out_of_order", early, "comes before an earlier damage state. Are the columns in order?"
        )
        return _join(parts)

    def bounds(self, form: dict) -> Intervals:
        parts = []
        for state in range(len(form.get("lower") or form["upper"])):
            ends = []
            for key, open_end in (("lower", -np.inf), ("upper", np.inf)):
                read = self.read if key == "lower" else self.read_upper
                y = read(form[key][state]) if key in form else np.full(len(self.index), np.nan)
                ends.append(self.open_or(form[key][state] if key in form else key, y, open_end))
            self.records.require(ends[0] <= ends[1], "the lower bound is above the upper bound.")
            parts.append(_make(self.index, ends[0], ends[1], state=state))
        return _join(parts)

    def demands(self, form: dict, damaged: Array) -> Array:
        demand = self.read(form["demand"])
        t = self.transform(demand)
        self.records.require(
            np.isfinite(t) | ((demand == 0) & ~damaged),
            f"the demand '{form['demand']}' must be {self.transform.domain}.",
        )
        return t

    def counts(self, form: dict) -> Intervals:
        failed = self.whole(form["failed"], "a count of failures, or true or false")
        total = self.whole(form.get("of", "1"), "a count of specimens")
        remedy = "" if "of" in form else " Name the column of totals with 'of'."
        self.records.require(failed <= total, f"more failed than were tested.{remedy}")
        t = self.demands(form, failed > 0)
        return _join(
            [
                _make(self.index, -np.inf, t, failed, single_look=True),
                _make(self.index, t, np.inf, total - failed, single_look=True),
            ]
        )

    def states(self, form: dict) -> Array:
        state = self.whole(form["state"], "a damage state: 0 for undamaged, then 1, 2, ...")
        self.records.require(state <= limits.STATES, f"the damage state is past the limit of {limits.STATES}.")
        return state.astype(int)

    def highest_states(self, form: dict, states: int) -> Intervals:
        state = self.states(form)
        return self.looks(state, self.demands(form, state > 0), 1.0, states)

    def survey(self, form: dict, states: int) -> Intervals:
        counts = np.array(
            [self.whole(text, "a count of buildings or specimens, not a share") for text in form["counts"]]
        )
        if "of" in form:
            self.records.require(
                counts.sum(axis=0) == self.read(form["of"]),
                f"the counts do not sum to '{form['of']}'. Each counts one state alone, the undamaged first.",
            )
        t = self.demands(form, counts[1:].sum(axis=0) > 0)
        return _join([self.looks(np.full(len(t), state), t, count, states) for state, count in enumerate(counts)])

    def looks(self, state: Array, t: Array, weight: Array | float, states: int) -> Intervals:
        # The state seen was reached at or under this demand, and the next one was not.
        lower, upper = np.where(state < states, t, -np.inf), np.where(state > 0, t, np.inf)
        found = _make(self.index, lower, upper, weight, np.maximum(state - 1, 0), single_look=True)
        return replace(found, lower_state=np.minimum(state, states - 1))

    def inspections(self, form: dict, states: int, groups: list[str], inputs: list[str]) -> Intervals:
        columns = self.records.columns
        state = self.states(form)
        t = self.demands(form, state > 0)
        specimen = codes(*(columns[name] for name in (*groups, form["specimen"])))
        order = np.lexsort((t, specimen))
        first = order[np.unique(specimen[order], return_index=True)[1]]

        def named(rows: Array) -> str:
            return listing(list(dict.fromkeys(map(label, columns[form["specimen"]][rows]))))

        for name in inputs:
            changed = columns[name] != columns[name][first][specimen]
            self.warn(
                "input_changes",
                changed,
                f"'{name}' changes within {named(changed)}; the value at the lowest demand is used.",
            )
        parts, healed = [], np.zeros(len(t), dtype=bool)
        for level in range(states):
            lower, upper = np.full(len(first), -np.inf), np.full(len(first), np.inf)
            np.minimum.at(upper, specimen[state > level], t[state > level])
            before = t < upper[specimen]
            np.maximum.at(lower, specimen[before], t[before])
            healed |= ~before & (state <= level)
            parts.append(_make(first, lower, upper, state=level))
        self.warn(
            "damage_heals",
            healed,
            f"{named(healed)} shows less damage than at a lower demand. Damage is taken to start where first seen.",
        )
        return _join(parts)
