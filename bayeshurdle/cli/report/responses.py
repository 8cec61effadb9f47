"""The report's elasticities and marginal effects."""

import inspect
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.roles import budget_column, costs, price_columns
from bayeshurdle.cli.report.group_effects import group_facts
from bayeshurdle.cli.report.logs import is_log
from bayeshurdle.cli.report.section import Section, attempted
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.fronts import record_of
from bayeshurdle.data.frames import get_column, is_text
from bayeshurdle.errors import listed, warn
from bayeshurdle.result import Result
from bayeshurdle.results.draws import DRAWS
from bayeshurdle.results.tables import Table
from bayeshurdle.storage.disclosure import Disclosure

#: The fewest and the most households that a report's averages are taken over.
_HOUSEHOLDS = (200, 20_000)
#: With these, chance moves the end of a 95% interval by about an eighth of a standard error.
_FEWEST_DRAWS = 500
#: Where many goods are simulated, one draw takes half a second even for the fewest households.
_FEWEST_COSTLY_DRAWS = 200
#: Predictions in all, counted as if each had a closed form.
_MOST_WORK = 200_000_000
_COST_OF_SIMULATING = 100
#: An elasticity predicts before and after its change, at observed and at common prices.
_STATES = 4
#: With more goods than this, cross-price elasticities must be asked for.
_MOST_CROSSED = 6
_ONE_AT_A_TIME = (
    "Each column is changed alone. If the data hold both a variable and its square, write the "
    "square in the formula instead, as I(x**2), so that it follows."
)
_ABOUT_LOGS = (
    "These columns look like logs, and a rise in a log by 1% of itself means nothing: {}. For the "
    "elasticity, put the raw variable in the formula, as in np.log(income)."
)


def _economic_variables(model: BoundModel) -> list[str]:
    names = [*price_columns(model), *costs(model, "fixed_cost").values(), budget_column(model)]
    return [name for name in dict.fromkeys(names) if name is not None]


def _quantities(model: BoundModel) -> list[str]:
    """The columns for which a rise by 1% means something: not factors, flags or centred ones."""
    coded = {
        column
        for model_matrix in model.schema.model_matrices.values()
        for factor, columns in model_matrix.regressors.terms.columns.items()
        for column in columns
        if factor in model_matrix.levels
    }
    columns = (get_column(model.rows.frame, name) for name in model.variables if name not in coded)
    return [str(c.name) for c in columns if not is_text(c) and c.min() >= 0 and c.nunique() > 2]


def _withheld(model: BoundModel, names: Sequence[str], rule: Disclosure) -> list[str]:
    """An elasticity is about a coefficient times a mean, and so gives that mean away."""
    columns = (get_column(model.rows.frame, name) for name in names)
    return [
        str(column.name)
        for column in columns
        if not (is_text(column) or rule.allows_moments(column.to_numpy(float, na_value=np.nan)))
    ]


def _intervals(fit: Result, draws: int) -> str:
    held = record_of(fit).chains[..., 0].size
    few = ", too few to fix their ends: raise --draws" * (held < _FEWEST_DRAWS)
    design = " and the design's sampling variation" * bool(record_of(fit).design_variance)
    return f"95%, from {min(draws, held):,} draws{design}{few}"


def _study(fit: Result, responses: int, seed: int) -> tuple[dict[str, Any], dict[str, str]]:
    """Options that keep the work for so many responses in bounds, and facts that say what they are.

    Draws give way first, and then households. Neither depends on the clock, so a report repeats.
    """
    model, work, fewest = fit.model, responses * _STATES, _FEWEST_DRAWS
    mean = record_of(model).family.predictions(model.outcomes[0])["mean"]
    if len(model.outcomes) > 1 and "simulations" in inspect.signature(mean).parameters:
        work *= _COST_OF_SIMULATING
        fewest = _FEWEST_COSTLY_DRAWS if len(model.outcomes) > _MOST_CROSSED else fewest
    count = min(fit.nobs, int(np.clip(_MOST_WORK // (work * _FEWEST_DRAWS), *_HOUSEHOLDS)))
    count = fit.nobs if count > 0.75 * fit.nobs else count  # Too small a saving for its noise.
    draws = int(np.clip(_MOST_WORK // (count * work), fewest, DRAWS))
    data = (
        None
        if count == fit.nobs
        else record_of(model).rows.frame.sample(count, random_state=seed % 2**32)
    )
    facts = {"Intervals": _intervals(fit, draws)}
    if data is not None:
        noise = "include" if record_of(fit).design_variance else "leave out"
        facts["Households"] = f"a random {count:,} of {fit.nobs:,}, whose noise intervals {noise}"
    return {"data": data, "draws": draws, "progress": False}, facts


def _own_goods(model: BoundModel) -> dict[str, str]:
    """With many goods, the one good that each price is reported for."""
    if len(model.outcomes) <= _MOST_CROSSED:
        return {}
    prices = costs(model, "price")
    uses = Counter(prices.values())
    return {
        price: good for good, price in prices.items() if uses[price] == 1 and good in model.outcomes
    }


def _main_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """The aggregate elasticity with its interval, and the other statistics' estimates beside it."""
    statistics = frame.index.get_level_values("statistic")
    shown = frame[statistics == "aggregate"].droplevel("statistic")
    for name in ("participation", "amount", "mean_micro"):
        if (rows := statistics == name).any():
            shown = shown.assign(**{name: frame["estimate"][rows].droplevel("statistic")})
    return shown


def elasticities_section(
    fit: Result,
    seed: int,
    rule: Disclosure | None = None,
    chosen: Sequence[str] = (),
    progress: bool = False,
    good: str | None = None,
) -> Section:
    """Those `chosen`, in full; or else the usual ones, within a report's bounds on work."""
    goods, economic = fit.model.outcomes, _economic_variables(record_of(fit.model))
    variables = list(dict.fromkeys(chosen or economic or _quantities(record_of(fit.model))))
    logs = [
        name
        for name in variables
        if name not in economic and is_log(record_of(fit.model).rows.frame, name)
    ]
    about_logs = [_ABOUT_LOGS.format(listed(logs, 20))] * bool(logs)
    if not chosen:
        variables = [name for name in variables if name not in logs]
    hidden = _withheld(record_of(fit.model), variables, rule) if rule else []
    about_hidden = [f"Left out, as it would describe single people: {listed(hidden, 20)}."]
    if not (variables := [name for name in variables if name not in hidden]):
        reason = "Every column is a factor, a flag, a log or sometimes negative, so none has one."
        return Section(
            "elasticities",
            "Elasticities",
            " ".join([*(about_hidden if hidden else [reason]), *about_logs]),
        )
    own = {} if chosen or good else _own_goods(record_of(fit.model))
    # Spending can rise with a price while demand falls, so quantities come first.
    known = all("quantity" in record_of(fit.model).family.predictions(name) for name in goods)
    what, subject = ("quantity", "quantities") if known else ("mean", listed(goods))

    def of(name: str, options: dict[str, Any]) -> pd.DataFrame:
        table = fit.elasticity(name, what=what, good=own.get(name, good), **options)
        return pd.concat({own[name]: table}, names=["good"]) if name in own else table

    def fill(section: Section) -> Section:
        options, facts = {"progress": progress}, {"Intervals": _intervals(fit, DRAWS)}
        if not chosen:
            responses = sum(1 if name in own else len(goods) for name in variables)
            options, facts = _study(fit, responses, seed)
        frame = pd.concat({name: of(name, options) for name in variables}, names=["variable"])
        shown = _main_rows(frame)
        if chosen and logs:
            warn("column_is_log", about_logs[0])
        notes = [] if economic or chosen else [_ONE_AT_A_TIME, *about_logs]
        notes += ["Each price is shown for its own good. --elasticity gives the others."] * bool(
            own
        )
        notes += about_hidden * bool(hidden)
        facts = {"Of": subject, **facts, **group_facts(frame)}
        table = Table(shown, "", facts, (), notes, dict.fromkeys(shown, ".3f"))
        return replace(section, table=table, details=frame.assign(what=what))

    text = (
        "The percentage change in the households' total when a variable rises by 1% for every "
        "household. Where a model has zeros, it splits into participation (who buys) and amount "
        "(how much). mean_micro is the mean of the households' own elasticities."
    )
    return attempted(Section("elasticities", "Elasticities", text), fill)


def has_effects(model: BoundModel) -> bool:
    """Only a model without prices has them reported: its regressors are what it is about."""
    return bool(model.variables) and not _economic_variables(model)


def effects_sections(fit: Result, seed: int) -> list[Section]:
    if not has_effects(record_of(fit.model)):
        return []

    def fill(section: Section) -> Section:
        options, facts = _study(fit, len(fit.model.variables), seed)
        frame = fit.effects(**options)
        table = Table(frame, "", facts | group_facts(frame), (), [_ONE_AT_A_TIME])
        return replace(section, table=table)

    text = "The average change in the expected outcome, zeros included, in the data's units."
    return [attempted(Section("effects", "Marginal effects", text), fill)]
