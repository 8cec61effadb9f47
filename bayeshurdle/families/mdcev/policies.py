"""What a policy does to ownership, use, tax revenue and welfare, as in Tanner's Table 1.3.1."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.evidence import warn_of_weak_evidence
from bayeshurdle.analysis.microsimulation.households import Households, participation_effect
from bayeshurdle.analysis.microsimulation.roles import costs
from bayeshurdle.analysis.microsimulation.scenario import as_taxes
from bayeshurdle.analysis.microsimulation.study import Study, ratio
from bayeshurdle.core.fronts import record_of
from bayeshurdle.core.support import require_support
from bayeshurdle.data.frames import as_frame
from bayeshurdle.errors import SpecError, require_count
from bayeshurdle.families.mdcev import budgets
from bayeshurdle.families.mdcev.compensation import Compensation
from bayeshurdle.families.mdcev.family import structure_of
from bayeshurdle.families.mdcev.model import MDCEV
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.results.fit import Fit, ResultLike

#: Revenue and welfare belong to no one good. With several, they go under this name.
_ALL = "all goods"


def _with_columns(result: Fit, changes: Any, data: Any) -> tuple[Fit, Any]:
    """A constant that is to change, such as "budget" or "price[bus]", becomes a column."""
    model, spec = result.model, result.model.spec
    places = {"budget": (spec, "budget")}
    for good, entry in itertools.product(spec["goods"], ["price", "fixed_cost"]):
        places[f"{entry}[{good['name']}]"] = good, entry
        if len(spec["goods"]) == 1:
            places[entry] = good, entry
    constants = {
        name: owner[entry]
        for name, (owner, entry) in places.items()
        if isinstance(changes, Mapping)
        and name in changes
        and name not in model.variables
        and isinstance(owner.get(entry), float)
    }
    if not constants:
        return result, data
    for name in constants:
        owner, entry = places[name]
        owner[entry] = name
    del spec["model"]
    frame = model.rows.frame if data is None else as_frame(data)
    return replace(result, model=record_of(MDCEV(data=model.data_summary, **spec))), frame.assign(
        **constants
    )


def _statistics(own: Mapping[str, Array], revenue: Array | None) -> dict[str, Array]:
    rows: dict[str, Array] = {}
    for name in ("ownership", "mean"):
        before, change = own[f"{name}_before"], own[f"{name}_change"]
        rows |= {f"{name}_before": before, f"{name}_after": before + change}
        rows[f"{name}_change"] = change
    rows["participation"] = own["participation"]
    rows["amount"] = rows["mean_change"] - rows["participation"]
    rows["relative_change"] = np.where(change == 0, 0.0, ratio(change, before))
    for name in ("ownership_change", "mean_change", "relative_change"):
        if revenue is not None:
            rows[f"{name}_per_revenue"] = ratio(rows[name], revenue)
    return rows


def policy(
    result: ResultLike,
    changes: Mapping[str, Any],
    *,
    tax: str | Sequence[str] | None = None,
    where: Any = None,
    by: Any = None,
    good: str | None = None,
    data: Any = None,
    level: float = 0.95,
    draws: int = 250,
    simulations: int = 4096,
    progress: bool = True,
    summary: bool = True,
) -> pd.DataFrame:
    """Means for a household, with intervals, of what `changes` do.

    Parameters
    ----------
    result : Result
        Of an `MDCEV` model.
    changes : dict
        As for `Result.scenario`. A number of the model is changed under the name "budget",
        "price[good]" or "fixed_cost[good]"; with one good, "price" and "fixed_cost" do as well.
    tax : str or list of str, optional
        The changed prices and fixed costs whose rise is a tax; by default all of them.
    where : str or array, optional
        The households to which the changes apply.
    by : str or list of str, optional
        Columns by which to group the households.
    good : str, optional
        One good to report on; by default all.
    data : DataFrame, optional
        Other households than those of the fit.
    level : float
        Of the intervals.
    draws : int
        The number of parameter draws behind them.
    simulations : int
        About the number of taste shocks, over all households, behind the compensating variation.
        Each household gets at least one.
    progress : bool
        Whether to show the progress of a long run.
    summary : bool
        False gives the draws themselves: one row a draw, under the table's index as columns.

    Returns
    -------
    DataFrame
        Ownership and quantity before and after, the change in quantity split into `participation`
        and `amount`, and the `compensating_variation`, which is positive for a loss. A tax adds
        `mean_tax`, each effect per unit of that revenue, and the `excess_burden`. Two goods with
        fixed costs add the shares that own `both` and `neither`.

    Examples
    --------
    >>> car = bh.mdcev.Good("km", price="cost", taste="rural", fixed_cost="fixed_cost")
    >>> model = bh.MDCEV([car], bh.mdcev.synthetic(200), budget="income", profile="common")
    >>> tanner = model.at(bh.mdcev.published_params(0.15))
    >>> bh.mdcev.policy(tanner, {"fixed_cost": {"scale": 1.1}})
    """
    result = record_of(result)
    if not isinstance(result, Fit) or not issubclass(result.model.kind, MDCEV):
        raise SpecError("`policy` needs the result of an MDCEV model. Others have `scenario`.")
    require_support(result.model, "one class")
    require_count("simulations", simulations)
    result, data = _with_columns(result, changes, data)
    model: Any = result.model
    study = Study(
        result, data, by=by, good=good, level=level, draws=draws, progress=progress, summary=summary
    )
    changed = study.changed(changes, where)
    warn_of_weak_evidence(result, changes)
    charges = [*costs(model, "price").values(), *costs(model, "fixed_cost").values()]
    # Revenue comes from every taxed good, whichever one the table is about.
    everything = Study(result, data, draws=1) if good is not None else study
    taxes = as_taxes(
        everything, [c for c in changes if c in charges] if tax is None else tax, changes
    )
    compensation = Compensation(study, structure_of(model), simulations)
    sets = ("both", "neither") if structure_of(model).is_pair else ()

    def measure(before: Households, after: Households) -> dict[Any, Value]:
        values: dict[Any, Value] = {(_ALL, "compensation"): compensation(before, after)}
        values[_ALL, "tax"] = sum(levy.paid_and_borne(before, after)[0] for levy in taxes)
        values[_ALL, "transfer"] = before.d[budgets.BUDGET] - after.d[budgets.BUDGET]
        for label in sets:
            old, new = (state.predict(f"p_{label}", study.goods[0]) for state in (before, after))
            values[_ALL, f"{label}_before"], values[_ALL, f"{label}_after"] = old, new
            values[_ALL, f"{label}_change"] = new - old
        for name in study.goods:
            for label, what in (("ownership", "p_positive"), ("mean", "mean")):
                values[name, f"{label}_before"] = before.predict(what, name)
                change = after.predict(what, name) - before.predict(what, name)
                values[name, f"{label}_change"] = change
            values[name, "participation"] = participation_effect(before, after, name)
        return values

    means, rows = study.means(measure, changed), dict[tuple[str, str], Array]()
    compensation.warn_of_tails()
    revenue = means[_ALL, "tax"] if taxes else None
    for name in study.goods:
        own = {label: mean for (owner, label), mean in means.items() if owner == name}
        rows |= {(name, label): value for label, value in _statistics(own, revenue).items()}
    shared = _ALL if len(study.goods) > 1 else study.goods[0]
    rows |= {(shared, label): mean for (_, label), mean in means.items() if label.startswith(sets)}
    rows[shared, "compensating_variation"] = means[_ALL, "compensation"]
    if revenue is not None:
        rows[shared, "mean_tax"] = revenue
        paid = revenue + means[_ALL, "transfer"]
        rows[shared, "excess_burden"] = means[_ALL, "compensation"] - paid
    return study.table(rows)
