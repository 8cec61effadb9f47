"""Average effects and elasticities, as further rows of a table of estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from bayeshurdle.analysis.microsimulation.effects import effects
from bayeshurdle.analysis.microsimulation.elasticity import Increment, elasticities
from bayeshurdle.analysis.microsimulation.roles import following
from bayeshurdle.analysis.microsimulation.study import Study
from bayeshurdle.data.model_matrix import member
from bayeshurdle.errors import BayesHurdleError, SpecError, suggestion
from bayeshurdle.results.fit import Fit

_NOTES = {
    "effect": "Effects are slopes or, for flags and factors, differences from the base.",
    "elasticity": "Elasticities are those of the total over households, for a rise of 1%.",
}
_SUBJECTS = {
    "mean": "the mean",
    "p_positive": "the chance of buying",
    "mean_positive": "buyers' mean",
}


def _reads(fit: Fit, name: str) -> bool:
    return name in fit.model.variables or bool(following(fit.model, [name]))


def _variables(fits: Mapping[str, Fit], names: Any, argument: str) -> list[str]:
    """Each must be in some fit. The others leave its cell empty."""
    names = [names] if isinstance(names, str) else names
    if not (isinstance(names, Sequence) and all(isinstance(name, str) for name in names)):
        raise SpecError(f'`{argument}` must name columns, as in ["price", "income"].')
    for name in (name for name in names if not any(_reads(fit, name) for fit in fits.values())):
        known = dict.fromkeys(own for fit in fits.values() for own in fit.model.variables)
        raise SpecError(f"No model uses {name!r}, named in `{argument}`. {suggestion(name, known)}")
    return list(dict.fromkeys(names))


def _answer(fit: Fit, kind: str, variable: str, what: str, level: float) -> pd.DataFrame:
    found: list[Any] = []
    study = Study(fit, what=what, level=level, summary=lambda *given: found.extend(given))  # type: ignore[arg-type]
    if kind == "effect":
        table = effects(study, variable, None)
    else:
        table = elasticities(study, Increment(variable, 0.01, None), None)
    if fit.method == "fixed":
        table = table.drop(columns=["lower", "upper"])
    elif "se" not in table:
        table["se"] = found[0].std(skipna=False).to_numpy()
    if fit.method == "ml":
        table["p"] = 2 * stdtr(found[1], -np.abs(table["estimate"] / table["se"]))
    return table


@dataclass
class Responses:
    """Rows that are named as parameters are: `effect[age]`, or `elasticity[gas,price]`."""

    #: For each fit, its rows by name.
    columns: list[dict[str, pd.Series]]
    variables: list[str]
    #: The names in each block, such as `effect` or `elasticity[gas]`.
    blocks: dict[str, list[str]] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for own in self.blocks.values() for name in own))

    @classmethod
    def of(
        cls,
        fits: Mapping[str, Fit],
        effects: Any,
        elasticities: Any,
        what: str | None,
        level: float,
    ) -> "Responses":
        wanted = [("effect", name) for name in _variables(fits, effects, "effects")]
        wanted += [("elasticity", name) for name in _variables(fits, elasticities, "elasticities")]
        found = cls([{} for _ in fits], [name for _, name in wanted])
        if not wanted:
            if what is not None:
                raise SpecError("`what` is for `effects` or `elasticities`. Name their columns.")
            return found
        goods = [(fit.model, good) for fit in fits.values() for good in fit.model.outcomes]
        has_quantity = all("quantity" in model.family.predictions(good) for model, good in goods)
        what = what or ("quantity" if has_quantity else "mean")
        by_good = any(len(fit.model.outcomes) > 1 for fit in fits.values())
        for (kind, variable), (column, (name, fit)) in product(
            wanted, list(zip(found.columns, fits.items(), strict=True))
        ):
            try:
                table = (
                    _answer(fit, kind, variable, what, level)
                    if _reads(fit, variable)
                    else pd.DataFrame()
                )
            except BayesHurdleError as error:
                raise type(error)(f"{name}: ", error.message) from error
            for key, row in table.iterrows():
                good, label = key if isinstance(key, tuple) else (fit.model.outcomes[0], key)
                if kind == "effect" or label == "aggregate":
                    block = f"{kind}[{good}]" if by_good else kind
                    own = member(block, label if kind == "effect" else variable)
                    found.blocks.setdefault(block, []).append(own)
                    column[own] = row
                if row.get("change") == "+1":
                    found.notes.append(f"In {name}, the effect of {label} is of one more unit.")
        subject = _SUBJECTS.get(what, f"the {what}")
        found.titles = {
            "effect": f"Average effects on {subject}",
            "elasticity": f"Elasticities of {subject}",
        }
        kinds = dict.fromkeys(kind for kind, _ in wanted)
        found.notes = [*(_NOTES[kind] for kind in kinds), *dict.fromkeys(found.notes)]
        return found
