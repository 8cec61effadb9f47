"""What users can ask of a fit with latent classes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from bayeshurdle.analysis.predict import aligned
from bayeshurdle.core.arrangement import values_by_name
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.class_family import ClassFamily
from bayeshurdle.core.class_likelihood import class_chances
from bayeshurdle.core.fronts import Front, record_of
from bayeshurdle.core.records import built
from bayeshurdle.data.frames import TableLike, as_frame
from bayeshurdle.data.model_matrix import ModelMatrix
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError, require_count
from bayeshurdle.inference.class_checks import check_people
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.doubt import with_doubt
from bayeshurdle.results.draws import DRAWS, Draws
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.pointwise import on_arrays
from bayeshurdle.results.tables import Table

_Given = TypeVar("_Given")
#: Draws × rows that are held at once, and the draws behind a summary's shares.
_CELLS, _FEW_DRAWS = 2**18, 50


def _family(fit: Fit) -> ClassFamily:
    if not isinstance(family := fit.model.family, ClassFamily):
        raise SpecError("This model has no latent classes. Build it with classes=2.")
    return family


def _chances(fit: Fit, sample: Sample, draws: int) -> Array:
    """P(c | y), shaped (row, class). In NumPy, which serves a fit saved without its data too."""
    family, points = _family(fit), Draws.of(fit, draws)
    points = points.take(slice(1)) if points.plug_in else points
    key = family.person_key
    people = None if key is None else np.unique(sample.columns[key], return_inverse=True)[1]
    parts = [fit.model.varied(family.joint(c)) for c in range(family.classes.count)]
    step, total = 1 + _CELLS // len(sample), np.zeros((len(parts), len(sample)))
    for first in range(0, len(points), step):
        values = points.take(slice(first, first + step)).values
        joint = np.array([on_arrays(part, values, sample) for part in parts])
        total += class_chances(joint, people).sum(axis=1)
    return total.T / len(points)


def class_table(fit: Fit) -> pd.DataFrame:
    """For each class, its weighted `share` of the rows and its members' mean of each outcome."""
    sample = fit.model.rows
    weights = _chances(fit, sample, _FEW_DRAWS).T * sample.weights
    sizes = weights.sum(axis=1)
    y = np.nan_to_num([sample.columns[good] for good in fit.model.outcomes])
    with np.errstate(invalid="ignore"):
        cells = np.column_stack([sizes / len(sample), weights @ y.T / sizes[:, None]])
    columns = ["share", *(f"mean of {good}" for good in fit.model.outcomes)]
    return pd.DataFrame(cells, pd.RangeIndex(1, 1 + len(sizes), name="class"), columns)


def with_class_shares(summary: Table, fit: Fit) -> Table:
    """The summary with each class's size among its facts, if the fit has its data."""
    if fit.model.options.classes is None or fit.model.stored_rows is None or fit.method == "prior":
        return summary
    shares = ", ".join(f"{share:.1%}" for share in class_table(fit)["share"])
    return replace(summary, facts={**summary.facts, "Class shares": shares})


def _own(fit: Fit, given: Mapping[str, _Given], number: int) -> dict[str, _Given]:
    """The entries for what one class reads, under the names of a model without classes."""
    found = _family(fit).by_class(given)
    return found[number] | found[0]


def _joined(own: ModelMatrix, common: ModelMatrix) -> ModelMatrix:
    """One matrix from the two parts of an equation that is shared in part."""
    parts = sorted((own, common), key=lambda part: "Intercept" not in part.columns)
    origin = [x for part in parts for x in part.origin or [0.0] * len(part.columns)]
    columns = [column for part in parts for column in part.columns]
    return replace(own, columns=columns, origin=origin if any(origin) else None)


def _one_class_model(fit: Fit, number: int) -> BoundModel:
    model, model_matrices = fit.model, dict[str, ModelMatrix]()
    spec = {key: value for key, value in model.spec.items() if key not in ("classes", "priors")}
    spec["fixed"] = _own(fit, values_by_name("fixed", model.options.fixed, fit.names), number)
    summary = replace(model.data_summary, model_matrices=model_matrices)
    one: BoundModel = record_of(built(model.kind, spec, summary))
    known, scope = model.schema.model_matrices, _family(fit).scopes[number - 1]
    for regressors in one.schema.regressors:
        own = known.get(scope.prefix + regressors.name) or known[regressors.name]
        own = _joined(own, known[regressors.name]) if regressors.name in scope.split else own
        model_matrices[regressors.name] = replace(own, regressors=regressors)
    if (rows := model.stored_rows) is not None:
        one.attach(replace(one.read(rows.frame, observed=True), positions=rows.positions))
    return one


def one_class(fit: Fit, number: int) -> Fit:
    """The record behind `for_class`."""
    require_count("The class's number", number, most=_family(fit).classes.count)
    if fit.model.predictors.supplied:
        raise SpecError("for_class() cannot take a term in `add`. Write the term in the formula.")
    model = _one_class_model(fit, number)
    places = _own(fit, {name: j for j, name in enumerate(fit.names)}, number)
    plain = {fit.names[j]: name for name, j in places.items()}
    names = list(places) if model.stored_rows is None else model.parameter_names
    own, design = [places[name] for name in names], fit.design_variance
    return replace(
        fit, model=model, names=tuple(names), estimate=fit.estimate[own],
        covariance=fit.covariance[np.ix_(own, own)], chains=fit.chains[..., own], loglik=np.nan,
        sampler_stats={name: v for name, v in fit.sampler_stats.items() if name != "lp"},
        profiled=tuple(plain.get(name, name) for name in fit.profiled),
        saved_ranges=_own(fit, fit.saved_ranges, number), edf=_own(fit, fit.edf, number),
        latent_class=number,
        design_variance=design and replace(design, effects=design.effects[own]),
    )  # fmt: skip


class Classed(Front[Fit]):
    def class_probabilities(
        self, data: TableLike | None = None, *, draws: int = DRAWS
    ) -> pd.DataFrame:
        """The chance that each household is in each latent class, given its outcome.

        It is P(c) f(y | θ_c) / f(y), from all of a person's rows with `by`. For P(c) alone, which
        needs no outcome, use `predict(what="p_class2")`.

        Parameters
        ----------
        data : DataFrame or dict, optional
            Other households, with their outcomes. The default is the estimation sample.
        draws : int, default 1000
            The most posterior draws to average over. ML and MAP use the estimate.

        Returns
        -------
        DataFrame
            A row for each household, under the data's index, and a column for each class from 1.

        Examples
        --------
        >>> fit = bh.Hurdle("spend ~ price", survey, selection="age", classes=2).fit_ml()
        >>> fit.class_probabilities().idxmax(axis=1)
        """
        fit = record_of(self)
        family, data = _family(fit), None if data is None else as_frame(data)
        check_people(family, sample := fit.model.read(data, observed=True), fit.model)
        classes = pd.RangeIndex(1, 1 + family.classes.count, name="class")
        table = pd.DataFrame(_chances(fit, sample, draws), columns=classes)
        return with_doubt(aligned(table, sample, data), fit)

    def for_class(self, number: int) -> Self:
        """One latent class's parameters, as a result of the model without classes.

        Its predictions, elasticities and scenarios take every household to be in that class, and
        the family's own functions accept it. Comparisons, tests and saving need the whole result.

        Parameters
        ----------
        number : int
            The class, counted from 1.

        Returns
        -------
        Result
            Its draws line up with this result's, so two classes' answers can be subtracted.

        Examples
        --------
        >>> fit = bh.Hurdle("spend ~ price", survey, selection="age", classes=2).fit_ml()
        >>> fit.for_class(2).elasticity("price")
        """
        return type(self)(one_class(record_of(self), number))
