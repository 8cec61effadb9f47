"""The report's curves of the main effects."""

from bisect import bisect_left
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.changes import values_of
from bayeshurdle.analysis.microsimulation.effects import factor_levels
from bayeshurdle.analysis.microsimulation.roles import budget_column
from bayeshurdle.analysis.microsimulation.study import Study
from bayeshurdle.analysis.plots.microsimulation import draw_curves
from bayeshurdle.analysis.population.curve import curve
from bayeshurdle.cli.report.effort import Effort, is_simulated
from bayeshurdle.cli.report.group_effects import group_facts
from bayeshurdle.cli.report.pictures import MOST_PICTURES, picture
from bayeshurdle.cli.report.section import Picture, Section, attempted, not_pictured
from bayeshurdle.cli.report.variables import (
    all_goods,
    economic_variables,
    own_costs,
    preferred,
)
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.fronts import record_of
from bayeshurdle.data.frames import get_column
from bayeshurdle.errors import BayesHurdleError, listed
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Message
from bayeshurdle.result import Result
from bayeshurdle.storage.disclosure import FEWEST_IN_A_GROUP, Disclosure

#: The most steps along a curve, and along one through a smooth. Each reads the households again.
_STEPS, _SMOOTH_STEPS = 9, 24
_MOST_LEVELS, _MOST_LINES = 20, 6
#: Lines in all, where means are simulated: each takes as long as several elasticities.
_MOST_SIMULATED = 4
_LABELS = {"mean": "mean {}", "quantity": "mean quantity of {}", "share": "budget share of {}"}


@dataclass(frozen=True)
class _Curve:
    variable: str
    goods: list[str]
    what: str
    steps: int = _STEPS


def _wanted(model: BoundModel) -> list[_Curve]:
    """Smooths first. Then each good against its own costs and all against the budget, if the model
    has those; and else the outcome against every column."""
    goods, shares, smoothed = (
        all_goods(model),
        preferred(model, "share"),
        model.predictors.smooth_columns,
    )
    found = [_Curve(name, goods, shares, _SMOOTH_STEPS) for name in smoothed]
    own = [*own_costs(model, "price").items(), *own_costs(model, "fixed_cost").items()]
    found += [_Curve(name, [g], preferred(model, "quantity")) for g, name in own]
    others = [budget_column(model)] if economic_variables(model) else model.variables
    return found + [_Curve(name, goods, shares) for name in others if name and name not in smoothed]


def _grid(study: Study, wanted: _Curve, rule: Disclosure | None) -> list[Hashable]:
    """Round numbers, which give no household away. Under a `rule`, many people lie beyond each."""
    from matplotlib.ticker import MaxNLocator

    def allows(rows: Array) -> bool:
        return rule is None or rule.count(rows) >= FEWEST_IN_A_GROUP

    if levels := factor_levels(study, wanted.variable):
        column = get_column(study.sample.frame, wanted.variable)
        return [level for level in levels if allows(column.isin([level]).to_numpy())]
    values = values_of(study.sample, wanted.variable)
    known = np.sort(values[np.isfinite(values)])
    first = bisect_left(known, True, key=lambda x: allows(values <= x))
    last = bisect_left(known, True, key=lambda x: not allows(values >= x)) - 1
    if first >= last:
        return []
    low, high = np.quantile(known, [0.01, 0.99]).clip(known[first], known[last])
    is_whole = (known == known.round()).all()
    locator = MaxNLocator(wanted.steps, steps=[1, 1.5, 2, 3, 4, 5, 6, 8], integer=is_whole)
    points = (float(f"{x:z.12g}") for x in locator.tick_values(low, high))
    return [x for x in dict.fromkeys(points) if low <= x <= high]


def _pictures(table: pd.DataFrame, wanted: _Curve) -> Iterator[Picture]:
    for start in range(0, len(wanted.goods), _MOST_LINES):
        goods = wanted.goods[start : start + _MOST_LINES]
        rows = table.loc[goods] if len(goods) > 1 else table.xs(goods[0])
        label = _LABELS[wanted.what].format(goods[0] if len(goods) == 1 else "each good")
        about = _LABELS[wanted.what].capitalize().format(listed(goods, _MOST_LINES))
        yield picture(f"{about} against {wanted.variable}.", partial(draw_curves, rows, label))


def _affordable(model: BoundModel, curves: list[_Curve]) -> list[_Curve]:
    """Every smooth, and as many of the first others as a report has room for."""
    sizes = [len(own.goods) if is_simulated(model) else 1 for own in curves]
    most = _MOST_SIMULATED if is_simulated(model) else 2 * MOST_PICTURES
    return curves[: max((np.cumsum(sizes) <= most).sum(), len(model.predictors.smooth_columns))]


def curves_sections(fit: Result, seed: int, rule: Disclosure | None) -> list[Section]:
    model = record_of(fit.model)
    if not (curves := _wanted(model)):
        return []
    chosen = _affordable(model, curves)

    def fill(section: Section) -> Section:
        work = sum(own.steps * len(own.goods) for own in chosen)
        effort = Effort.bounded(fit, max(work, 1), is_rough=True)
        tables, pictures, facts, notes = [], list[Picture](), effort.facts, list[str]()
        skipped = {"no room for more": [own.variable for own in curves[len(chosen) :]]}
        for wanted in chosen:
            study = effort.study(seed, wanted.goods, wanted.what)
            count = len(grid := _grid(study, wanted, rule))
            if not 3 <= count <= max(_MOST_LEVELS, wanted.steps + 1):
                reason = f"too {'few' if count < 3 else 'many'} values for a curve"
                skipped.setdefault(reason, []).append(wanted.variable)
                continue
            try:
                table = curve(study, wanted.variable, grid)
            except BayesHurdleError as error:
                notes.append(Message(f"No picture of {wanted.variable}. ", error.message))
                continue
            facts |= group_facts(table)
            if len(wanted.goods) == 1:
                table = pd.concat({wanted.goods[0]: table}, names=["good"])
            pictures += _pictures(table, wanted)
            table = table.rename_axis(["good", "value"]).assign(what=wanted.what)
            tables.append(pd.concat({wanted.variable: table}, names=["variable"]))
        notes += [note for reason, names in skipped.items() for note in not_pictured(names, reason)]
        if not tables:
            return replace(section, text="There are none to show.", notes=notes)
        details = pd.concat(tables)
        return replace(section, details=details, pictures=pictures, facts=facts, notes=notes)

    text = (
        "The households' average prediction, zeros included, when all have the same value of one "
        "column and keep the rest of their own. Bands hold 95%."
    )
    return [attempted(Section("curves", "Curves", text), fill)]
