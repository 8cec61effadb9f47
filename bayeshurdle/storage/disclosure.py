"""The rule of disclosure: a figure may be let out only if enough people stand behind it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeshurdle.core.groups import Grouping
from bayeshurdle.data.frames import get_column
from bayeshurdle.data.labels import label_codes
from bayeshurdle.errors import DataError, listed, require_choice
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, keyword
from bayeshurdle.results.fit import Fit

#: The usual threshold of statistical disclosure control, for a cell of a table or a term.
FEWEST_PEOPLE = 3
#: For the outcomes of one group, whose members have similar amounts or know each other.
FEWEST_IN_A_GROUP = 10
#: A smaller group is never taken for an area without further evidence.
_ROWS_OF_AN_AREA = 20
#: As `person`, it says that no two rows are of one person.
EACH_ROW = "row"


def _codes(frame: pd.DataFrame, *names: str) -> Array:
    """A number for each combination of labels. Rows without a label count as one person."""
    return label_codes(frame, names) + 1


def _distinct(people: Array, cells: Array, count: int) -> Array:
    size = int(people.max(initial=0)) + 1
    return np.bincount(np.unique(cells.astype(np.int64) * size + people) // size, minlength=count)


@dataclass(frozen=True, eq=False)
class Disclosure:
    """Who is behind each row of a fit, and so which figures may be let out."""

    #: By name, each way in which rows may be one person's, as a code for each row. Where there are
    #: several, such as households and their members, the one that gives the fewest people counts.
    people: dict[str, Array]
    #: The groupings and clusters that were taken for areas, from their sizes alone.
    areas: tuple[str, ...] = ()
    #: Whether the fit was clustered by a column whose name it has not kept.
    has_unknown_clusters: bool = False

    @classmethod
    def of(cls, fit: Fit, person: str | None = None) -> "Disclosure":
        """`person` names the column of people. Without it, they are what the model's rows share."""
        model, frame = fit.model, fit.model.rows.frame
        if person is not None:
            require_choice("person", person, [*frame.columns, EACH_ROW])
            if person not in frame.columns:
                return cls({EACH_ROW: np.arange(len(frame))})
            if get_column(frame, person).isna().all():
                raise DataError(f"The column {person!r} is empty. Name one that identifies people.")
            return cls({person: _codes(frame, person)})
        shared = {own.name: model.rows.columns[own.key] for own in model.unit_groupings}
        if cluster := fit.cluster:
            shared[cluster] = _codes(frame, cluster)
        stated = list(shared)
        if (design := model.options.design) and design.psu and design.psu not in shared:
            shared[design.psu] = _codes(frame, *filter(None, (design.strata, design.psu)))
        people, areas = dict[str, Array](), list[str]()
        for name, codes in sorted(shared.items(), key=lambda item: -len(np.unique(item[1]))):
            sizes = np.bincount(codes)
            known = np.flatnonzero(sizes)
            members = (_distinct(own, codes, len(sizes))[known] for own in people.values())
            if any(np.median(counts) >= FEWEST_IN_A_GROUP for counts in members):
                continue
            # A panel has more people than waves, and a survey more households an area than areas.
            if np.median(sizes[known]) < max(_ROWS_OF_AN_AREA, len(known)):
                people[name] = codes
                continue
            areas += [name] * (name in stated)
            if (small := sizes[codes] < _ROWS_OF_AN_AREA).any():
                people[name] = np.where(small, codes, len(sizes) + np.arange(len(codes)))
        is_unknown = fit.cov_type == "cluster" and not cluster
        return cls(people or {EACH_ROW: np.arange(len(frame))}, tuple(areas), is_unknown)

    def __str__(self) -> str:
        return listed(name for name in self.people if name not in self.areas) or EACH_ROW

    def warnings(self) -> list[Diagnostic]:
        """Where the model leaves in doubt who the people are."""
        remedy = "Name the column that identifies people with ", keyword("person")
        found = []
        if self.areas:
            doubt = (
                f"The groups of {listed(self.areas)} are few and large, so they were taken for "
                "areas. If each is one person, the output can describe single people. "
            )
            other = ", or give ", keyword("person", EACH_ROW), " if each row is another person's."
            found.append(Diagnostic("people_assumed", doubt, *remedy, *other))
        if self.has_unknown_clusters:
            doubt = "This fit does not record its cluster column, so its rows may share people. "
            found.append(Diagnostic("people_assumed", doubt, *remedy, "."))
        return found

    def take(self, rows: Array) -> "Disclosure":
        """The same rule for a part of the rows."""
        return Disclosure({name: codes[rows] for name, codes in self.people.items()})

    def counts(self, cells: Array, count: int = 0) -> Array:
        """The people in each of at least `count` cells. A row with a negative code is in none."""
        rows = cells >= 0
        each = [_distinct(codes[rows], cells[rows], count) for codes in self.people.values()]
        return np.min(each, axis=0)

    def count(self, rows: Array) -> int:
        """The people behind the rows of a mask."""
        return min(len(np.unique(codes[rows])) for codes in self.people.values())

    def singles_out(self, values: Array) -> bool:
        """Whether only one or two people differ from a value that all the others have."""
        known = np.isfinite(values)
        distinct, cells = np.unique(values[known], return_inverse=True)
        if len(distinct) < 2:
            return False
        usual = distinct[self.take(known).counts(cells).argmax()]
        return self.count(known & (values != usual)) < FEWEST_PEOPLE

    def allows_moments(self, values: Array) -> bool:
        """A mean and a standard deviation give away one or two values that differ from the rest."""
        return self.count(np.isfinite(values)) >= FEWEST_PEOPLE and not self.singles_out(values)

    def allows_groups(self, cells: Array, count: int = 0) -> Array:
        """For each cell, whether it has enough people for a figure about their outcomes."""
        return self.counts(cells, count) >= FEWEST_IN_A_GROUP

    def allows_effects(self, fit: Fit, grouping: Grouping) -> Array:
        """For each known group, whether its label and effects may be let out."""
        columns, count = fit.model.rows.columns, len(grouping.levels)
        allowed = self.allows_groups(codes := columns[grouping.key], count)
        for good in fit.model.outcomes:
            buyers = self.counts(np.where(fit.model.family.buys(good, columns), codes, -1), count)
            allowed &= (buyers == 0) | (buyers >= FEWEST_PEOPLE)
        return allowed
