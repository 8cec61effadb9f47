"""The report's elasticities and marginal effects."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.changes import values_of
from bayeshurdle.analysis.microsimulation.effects import effects
from bayeshurdle.analysis.microsimulation.elasticity import Increment, elasticity_rows
from bayeshurdle.analysis.microsimulation.roles import budget_column, costs
from bayeshurdle.analysis.microsimulation.study import Study
from bayeshurdle.cli.report.effort import Effort, is_simulated
from bayeshurdle.cli.report.grid import Grid, cells
from bayeshurdle.cli.report.group_effects import group_facts
from bayeshurdle.cli.report.logs import is_log
from bayeshurdle.cli.report.section import Section, attempted
from bayeshurdle.cli.report.variables import (
    all_goods,
    economic_variables,
    preferred,
    quantities,
    withheld,
)
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.fronts import record_of
from bayeshurdle.errors import listed, warn
from bayeshurdle.result import Result
from bayeshurdle.results.tables import Table
from bayeshurdle.storage.disclosure import Disclosure

HICKSIAN = "hicksian_elasticities"
#: With more goods than these, cross-price elasticities must be asked for.
_MOST_CROSSED, _MOST_SIMULATED = 20, 6
#: An elasticity predicts at observed and at common prices, and an effect on either side.
_STATES = 2
_HEADINGS = {
    "aggregate": "Elasticity",
    "participation": "From who buys",
    "amount": "From how much",
    "mean_micro": "Mean of households",
    "hicksian": "Hicksian",
}
_ABOUT_HICKSIAN = (
    "A Hicksian elasticity leaves out the effect of being poorer: each household gets back 1% of "
    "what it spends on the dearer good."
)
_ABOUT_PARTS = (
    "Where a model has zeros, an elasticity splits into participation (who buys) and amount (how "
    "much). mean_micro is the mean of the households' own elasticities."
)
_ABOUT_LOGS = (
    "These columns look like logs, and a rise in a log by 1% of itself means nothing: {}. For the "
    "elasticity, put the raw variable in the formula, as in np.log(income)."
)


def _own_goods(model: BoundModel) -> dict[str, str]:
    """With many goods, the one good that each price is reported for."""
    if len(model.outcomes) <= (_MOST_SIMULATED if is_simulated(model) else _MOST_CROSSED):
        return {}
    prices = costs(model, "price")
    uses = Counter(prices.values())
    return {
        price: good for good, price in prices.items() if uses[price] == 1 and good in model.outcomes
    }


def _why_no_hicksian(study: Study, variables: Sequence[str]) -> str | None:
    """None if they can be given, and empty for a model that has no such thing."""
    model, sample = study.model, study.sample
    prices = {g: p for g, p in costs(model, "price").items() if p in variables and g in study.goods}
    if model.family.advice.why_no_welfare() or not prices:
        return ""
    if (budget := budget_column(model)) is None or budget not in variables:
        return f"Hicksian elasticities need that of the budget too: --elasticity {budget}."
    for good, price in prices.items():
        spent = study.at_estimate(sample, good) * np.nan_to_num(values_of(sample, price))
        if np.median(spent / values_of(sample, budget)) > 1:
            return f"There are no Hicksian elasticities: {budget} is not in the unit of spending."
    return None


def _elasticities(study: Study, goods: Mapping[str, list[str]], compensated: bool) -> pd.DataFrame:
    """By variable, good and statistic."""
    steps = {Increment(name, 0.01, None): own for name, own in goods.items()}
    budget = Increment(str(budget_column(study.model)), 0.01, None) if compensated else None
    # Without the model's own prices, each variable has a market of its own, and so a pass.
    passes = [steps] if costs(study.model, "price") else [{s: own} for s, own in steps.items()]
    with study.passes(2 * len(passes)):
        rows = {
            k: v for own in passes for k, v in elasticity_rows(study, own, None, budget).items()
        }
    table = study.table(rows, ["variable", "statistic"])
    if "good" not in table.index.names:
        table = pd.concat({next(iter(rows))[0]: table}, names=["good"])
    return pd.concat({name: table.xs(name, level="variable") for name in goods}, names=["variable"])


def _of_goods(frame: pd.DataFrame, goods: Sequence[str]) -> pd.DataFrame:
    rows = frame[frame.index.isin(goods, level="good")]
    return rows if len(goods) > 1 else rows.droplevel("good")


def _main_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """The aggregate elasticity with its interval, and the other statistics' estimates beside it."""
    statistics = frame.index.get_level_values("statistic")
    shown = frame[statistics == "aggregate"].droplevel("statistic")
    for name in ("participation", "amount", "mean_micro"):
        if (rows := statistics == name).any():
            shown = shown.assign(**{name: frame["estimate"][rows].droplevel("statistic")})
    return shown


def _grids(frame: pd.DataFrame, model: BoundModel, own: Mapping[str, str]) -> list[Grid]:
    """For one good, a row a variable. For several, a matrix of goods by variables."""
    found = dict(zip(frame.index, cells(frame, 3), strict=True))
    if len(goods := frame.index.unique("good")) == 1:
        rows = {
            (name, heading): cell
            for statistic, heading in _HEADINGS.items()
            for (name, _, kind), cell in found.items()
            if kind == statistic
        }
        totals = [key for key in rows if key[1] == _HEADINGS["aggregate"]]
        return [Grid(f"Elasticities of {goods[0]}", "rise in", rows, totals)]
    diagonal, grids = [*costs(model, "price").items()], []
    captions = {"aggregate": "Marshallian: as observed", "hicksian": "Hicksian: compensated"}
    for statistic, caption in captions.items():
        rows = {
            (good, "own price" if name in own else name): cell
            for (name, good, kind), cell in found.items()
            if kind == statistic
        }
        grids += [Grid(caption, "good", rows, diagonal)] * bool(rows)
    return grids


def _example(frame: pd.DataFrame, what: str) -> str:
    """The first cell in words, which shows how to read the rest."""
    (variable, good, _), value = frame.index[0], frame["estimate"].iloc[0]
    subject = f"the quantity of {good}" if what == "quantity" else f"total {good}"
    verb = "falls" if value < 0 else "rises"
    text = f" For example, when {variable} rises by 1%, {subject} {verb} by {abs(value):.3f}%."
    return text * bool(np.isfinite(value))


def _variables(
    model: BoundModel, rule: Disclosure | None, chosen: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Those to report, and notes on the rest."""
    economic = economic_variables(model)
    names = list(dict.fromkeys(chosen or economic or quantities(model)))
    logs = [name for name in names if name not in economic and is_log(model.rows.frame, name)]
    notes = [_ABOUT_LOGS.format(listed(logs, 20))] * bool(logs)
    if chosen and logs:
        warn("column_is_log", notes.pop())
    names = [name for name in names if chosen or name not in logs]
    if hidden := withheld(model, names, rule) if rule else []:
        notes.append(f"Left out, as it would describe single people: {listed(hidden, 20)}.")
    if not (chosen or economic) and (
        rest := [v for v in model.variables if v not in {*names, *logs}]
    ):
        notes.append(
            f"None for a factor, a flag or a column that can be negative: {listed(rest, 20)}."
        )
    return [name for name in names if name not in hidden], notes


def elasticities_section(
    fit: Result,
    seed: int,
    rule: Disclosure | None = None,
    chosen: Sequence[str] = (),
    progress: bool = False,
) -> Section:
    """Those `chosen`, in full; or else the usual ones, within a report's bounds on work."""
    model = record_of(fit.model)
    # Spending can rise with a price while demand falls, so quantities come first.
    what, own = preferred(model, "quantity"), {} if chosen else _own_goods(model)

    def fill(section: Section) -> Section:
        variables, notes = _variables(model, rule, chosen)
        if not variables:
            return replace(section, text=" ".join(["There are none to show.", *notes]))
        goods = {name: [own[name]] if name in own else all_goods(model) for name in variables}
        work = _STATES * (sum(map(len, goods.values())) + len(all_goods(model)))
        effort = Effort.full(fit) if chosen else Effort.bounded(fit, work)
        study = effort.study(seed, all_goods(model), what, progress)
        lack = _why_no_hicksian(study, variables)
        frame = _elasticities(study, goods, lack is None)
        notes += ["Each price is shown for its own good. --elasticity gives the others."] * bool(
            own
        )
        is_hicksian = frame.index.isin(["hicksian"], level="statistic")
        usual = frame[~is_hicksian].assign(what=what)
        further = {f"{g}_elasticities": _of_goods(usual, [g]) for g in model.family.implied_goods()}
        if lack is None:
            further[HICKSIAN] = frame[is_hicksian].droplevel("statistic")
        details = _of_goods(usual, model.outcomes)
        shown = _main_rows(details.drop(columns="what"))
        subject = "quantities" if what == "quantity" else listed(model.outcomes)
        facts = {"Of": subject, **effort.facts, **group_facts(frame)}
        return replace(
            section,
            text=f"{section.text}{_example(frame, what)} {_ABOUT_HICKSIAN * (lack is None)}",
            table=Table(shown, "", facts, (), notes, dict.fromkeys(shown, ".3f")),
            details=details,
            grids=_grids(frame, model, own),
            notes=[lack or "", _ABOUT_PARTS],
            further=further,
        )

    text = "The percentage change in the households' total when a variable rises by 1% for all."
    return attempted(Section("elasticities", "Elasticities", text), fill)


def has_effects(model: BoundModel) -> bool:
    """Only a model without prices has them reported: its regressors are what it is about."""
    return bool(model.variables) and not economic_variables(model)


def effects_sections(fit: Result, seed: int) -> list[Section]:
    if not has_effects(record_of(fit.model)):
        return []

    def fill(section: Section) -> Section:
        effort = Effort.bounded(fit, _STATES * len(fit.model.variables) * len(fit.model.outcomes))
        frame = effects(effort.study(seed, fit.model.outcomes), None, None)
        table = Table(frame, "", effort.facts | group_facts(frame))
        return replace(section, table=table)

    text = "The average change in the expected outcome, zeros included, in the data's units."
    return [attempted(Section("effects", "Marginal effects", text), fill)]
