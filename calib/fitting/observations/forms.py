"""Every form of [observed] as weighted intervals on T(y)."""

from dataclasses import replace

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.fitting.observations.intervals import Intervals, join_intervals, make_intervals, no_intervals
from calib.fitting.observations.specimens import NOT_RECORDED, Specimens
from calib.models.equation import Equation
from calib.models.expressions import parse
from calib.models.records import Records, is_empty, upper_end
from calib.models.transforms import TRANSFORMS
from calib.notices import Notice, note, warning
from calib.tables import limits


def count_states(records: Records) -> int:
    count = 0
    for at, form in enumerate(records.forms):
        if "state" in form:
            reader = _Reader(records.take(records.form == at), "log")
            count = max(count, int(reader.states(form).max(initial=1)))
        elif "counts" in form:
            count = max(count, len(form["counts"]) - 1)
        else:
            count = max(count, max(_slots(form), default=0) + 1)
    return count


def _slots(form: dict) -> list[int]:
    """The state of each column. An update may give some of a model's states, in any order."""
    columns = form.get("value") or form.get("lower") or form.get("upper") or []
    return form.get("states") or list(range(len(columns)))


def states_seen(records: Records) -> Array | None:
    """Those that some look found, if every row is a look at a scale of states."""
    seen = []
    for at, form in enumerate(records.forms):
        reader = _Reader(records.take(records.form == at), "log")
        if "demand" not in form or "failed" in form:
            return None
        informative = reader.read(form["demand"]) > 0
        if "counts" in form:
            for state, text in enumerate(form["counts"]):
                if reader.read(text)[informative].any():
                    seen.append(state)
        else:
            seen += np.unique(reader.states(form)[informative]).tolist()
    return np.unique(seen)


def to_intervals(records: Records, equation: Equation, groups: list[str]) -> tuple[Intervals, list[Notice]]:
    transform = equation.transform
    states = len(equation.states)
    parts, notices = [no_intervals()], []
    # One specimen's rows may be in several tables, so these are gathered first: as looks, and as onsets.
    of_specimens: dict[bool, list[tuple[Intervals, Array]]] = {False: [], True: []}
    for at, form in enumerate(records.forms):
        own = np.flatnonzero(records.form == at)
        if not len(own):
            continue
        reader = _Reader(records.take(own), transform, equation)
        if "specimen" in form:
            found, state = reader.of_specimens(form)
            of_specimens["value" in form].append((replace(found, record=own), state))
            notices += reader.notices
            continue
        if "value" in form and "state" in form:
            found = reader.lone_onsets(form)
        elif "value" in form:
            found = reader.values(form)
        elif "failed" in form:
            found = reader.counts(form)
        elif "counts" in form:
            found = reader.survey(form, states)
        elif "state" in form:
            found = reader.highest_states(form, states)
        else:
            found = reader.bounds(form)
        found = _informative(found)
        if transform == "boxcox":
            reader.records.require(
                ~np.isin(reader.index, found.record[found.exact & (found.upper == 0)]),
                "Box-Cox cannot take a value of exactly 0. If it means 'nothing seen', set floor = 0.",
            )
        silent = ~np.isin(np.arange(len(own)), found.record)
        if silent.any():
            reader.name_silent(form, silent)
        parts.append(replace(found, record=own[found.record]))
        notices += reader.notices
    for are_onsets, gathered in of_specimens.items():
        if gathered:
            seen = join_intervals([found for found, _ in gathered])
            labels = np.concatenate([own for _, own in gathered])
            specimens = Specimens(records.take(seen.record), seen, labels, groups)
            specimens.check_inputs(equation.inputs)
            gather = specimens.onsets if are_onsets else specimens.inspections
            found = _informative(gather(states))
            parts.append(replace(found, record=seen.record[found.record]))
            notices += specimens.notices
    return join_intervals(parts), notices


def _informative(found: Intervals) -> Intervals:
    return found.take((np.isfinite(found.lower) | np.isfinite(found.upper)) & (found.weight > 0))


class _Reader:
    def __init__(self, records: Records, transform: str, equation: Equation | None = None) -> None:
        self.equation = equation
        self.records = records
        self.name = transform
        self.transform = TRANSFORMS[transform]
        self.index = np.arange(len(records))
        self.notices: list[Notice] = []

    def warn(self, kind: str, which: Array, cause: str) -> None:
        if which.any():
            self.notices.append(self.records.warning(kind, which, cause))

    def name_silent(self, form: dict, silent: Array) -> None:
        """Rows that give no interval."""
        at_zero = np.zeros(len(silent), dtype=bool)
        if "demand" in form:
            at_zero = silent & (self.read(form["demand"]) == 0)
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
            rows = np.any(list(by_column.values()), axis=0)
            self.warn(kind, rows, f"{' or '.join(names)} {cause}")

    def read(self, text: str) -> Array:
        """NaN only where a cell is empty."""
        expression = parse(text)
        values = np.broadcast_to(expression(self.records.columns), len(self.records))
        empty = np.any([is_empty(self.records.columns[name]) for name in expression.names], axis=0)
        self.records.require(~np.isnan(values) | empty, f"'{text}' has no value: a root or log of a negative?")
        return values

    def read_upper(self, text: str) -> Array:
        """What `read` gives, but at the upper end of a cell that is a bound or a range."""
        columns = self.records.columns
        expression = parse(text)
        ends = {
            name: np.fmax(columns[name], columns[upper_end(name)])
            for name in expression.names
            if upper_end(name) in columns
        }
        return np.broadcast_to(expression(columns | ends), len(self.records))

    def open_or(self, text: str, y: Array, open_end: float, needed: Array | bool = True) -> Array:
        """T of a bound. One at or past the end of the transform's domain bounds nothing."""
        at_the_end = (y == open_end) | (self.transform(y) == open_end)
        is_open = np.isnan(y) | at_the_end | ~np.asarray(needed)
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
            "'nothing seen', use floor or reached, and for a total loss ceiling; to leave such rows out, use where.",
        )
        return t

    def _require_reachable(self, form: dict) -> None:
        remedies = {
            "floor": "Give the smallest value that could have been seen",
            "ceiling": "Give the value from which a loss counts as total, as in ceiling = 0.99",
        }
        for key, remedy in remedies.items():
            if key in form and not np.isfinite(self.transform(form[key])):
                raise InputError(
                    f"key 'observed.{key}': must be {self.transform.domain} under the transform '{self.name}'. "
                    f"{remedy}, or use the transform 'sqrt'."
                )

    def values(self, form: dict) -> Intervals:
        self._require_reachable(form)
        parts = []
        floor = form.get("floor", -np.inf)
        ceiling = form.get("ceiling", np.inf)
        before = np.full(len(self.index), -np.inf)
        unknown = {}
        early = {}
        for at, (state, text) in sorted(
            enumerate(zip(_slots(form), form["value"], strict=True)), key=lambda own: own[1][0]
        ):
            y = self.read(text)
            top = self.read_upper(text)
            reached = self.read(form["reached"][at]) if "reached" in form else np.ones(len(y))
            known = ~np.isnan(y) & ~np.isnan(reached)
            self.records.require(np.isin(reached, (0, 1)) | ~known, "'reached' must be true or false, 1 or 0.")
            unknown[text] = ~known
            # A value at or over the ceiling says what a run-out there would.
            run_out = known & ((reached == 0) | (y >= ceiling))
            y = np.minimum(y, ceiling)
            top = np.where(top >= ceiling, np.inf, top)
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
            parts.append(make_intervals(self.index, lower, upper, state=state))
        self.warn_of_columns(
            "not_recorded",
            # A row with no value at all is named as left out.
            {text: which & ~np.all(list(unknown.values()), axis=0) for text, which in unknown.items()},
            f"is empty, {NOT_RECORDED}",
        )
        self.warn_of_columns(
            "states_out_of_order", early, "comes before an earlier damage state. Are the columns in order?"
        )
        return join_intervals(parts)

    def bounds(self, form: dict) -> Intervals:
        parts = []
        for at, state in enumerate(_slots(form)):
            ends = []
            for key, open_end in (("lower", -np.inf), ("upper", np.inf)):
                read = self.read if key == "lower" else self.read_upper
                y = read(form[key][at]) if key in form else np.full(len(self.index), np.nan)
                ends.append(self.open_or(form[key][at] if key in form else key, y, open_end))
            self.records.require(ends[0] <= ends[1], "the lower bound is above the upper bound.")
            parts.append(make_intervals(self.index, ends[0], ends[1], state=state))
        return join_intervals(parts)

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
        return join_intervals(
            [
                make_intervals(self.index, -np.inf, t, failed, single_look=True),
                make_intervals(self.index, t, np.inf, total - failed, single_look=True),
            ]
        )

    def states(self, form: dict) -> Array:
        state = self.whole(form["state"], "a damage state: 0 for undamaged, then 1, 2, ...")
        self.records.require(state <= limits.STATES, f"the damage state is past the limit of {limits.STATES}.")
        return self._among_fitted(state.astype(int))

    def _among_fitted(self, state: Array) -> Array:
        """Counted from the first state that has a curve."""
        if self.equation is None:
            return state
        return np.clip(state - len(self.equation.states_below), 0, len(self.equation.states))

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
        return join_intervals(
            [
                self.looks(self._among_fitted(np.full(len(t), state)), t, count, states)
                for state, count in enumerate(counts)
            ]
        )

    def looks(self, state: Array, t: Array, weight: Array | float, states: int) -> Intervals:
        # The state seen was reached at or under this demand, and the next one was not.
        lower = np.where(state < states, t, -np.inf)
        upper = np.where(state > 0, t, np.inf)
        found = make_intervals(self.index, lower, upper, weight, np.maximum(state - 1, 0), single_look=True)
        return replace(found, lower_state=np.minimum(state, states - 1))

    def of_specimens(self, form: dict) -> tuple[Intervals, Array]:
        """An interval and a state for each row."""
        state = self.states(form)
        if "value" in form:
            return self.values(form), state
        t = self.demands(form, state > 0)
        return make_intervals(self.index, t, t), state

    def lone_onsets(self, form: dict) -> Intervals:
        """Each row is another specimen. One of state 0 had not reached the first."""
        found, state = self.of_specimens(form)
        lower = np.where((state == 0) & np.isfinite(found.upper), found.upper, found.lower)
        return make_intervals(
            self.index, lower, np.where(state == 0, np.inf, found.upper), state=np.maximum(state - 1, 0)
        )
