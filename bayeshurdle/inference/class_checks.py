"""What a model with latent classes checks of its data, and a fit of its classes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayeshurdle.core.arrangement import covers
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.class_family import ClassFamily
from bayeshurdle.core.seeds import own_generator
from bayeshurdle.data.frames import get_column, refuse_rows
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, FitError, SpecError, suggestion
from bayeshurdle.inference.modes import pooled_modes
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, worded
from bayeshurdle.results.fit import Fit

#: A class needs this many rows, and as many as it has parameters of its own.
_FEWEST_ROWS = 5
SPIKE_PASSED = Diagnostic(
    "spike_passed_over",
    "The likelihood is higher on a spike, where a narrow class holds a few households or one "
    "repeated amount. That was passed over, and this is the highest of the other peaks. With the "
    "dispersion in `shared` there are no spikes.",
)


def _check_shared(family: ClassFamily, names: Sequence[str]) -> None:
    common, own, *_ = family.by_class(dict.fromkeys(names))
    plain = [*common, *own]
    for key in family.classes.shared:
        if not any(covers(key, name) for name in common):
            known = dict.fromkeys([*(name.partition("[")[0] for name in plain), *plain])
            known.pop(key, None)
            raise SpecError(
                f"`shared` names {key!r}, which is no block, coefficient or other parameter that "
                f"classes can share. {suggestion(key, known)}"
            )
    if not own:
        raise SpecError("`shared` has every parameter, so the classes cannot differ. Share fewer.")


def check_people(family: ClassFamily, sample: Sample, model: BoundModel) -> None:
    """Raise unless every row has a person, whose rows agree in all that decides their class."""
    if (by := family.classes.by) is None:
        return
    unlabelled = get_column(sample.frame, by).isna().to_numpy()
    problem = f"The column {by!r}, which keeps a person in one class, is missing"
    refuse_rows(unlabelled, sample.index, problem, "Give every row a label.")
    _, first, codes = np.unique(
        sample.columns[str(family.person_key)], return_index=True, return_inverse=True
    )

    def varies(x: Array) -> Array:
        return np.asarray(~np.isclose(x, x[first][codes], 1e-9, 0.0).reshape(len(x), -1).all(1))

    for term in model.predictors[family.memberships[0]]:
        refuse_rows(
            varies(sample.matrices[term.name]),
            sample.index,
            f"The `membership` terms vary within a label of {by!r}",
            "One class for all of a person's rows needs terms that describe the person, such as "
            "first or mean values.",
        )
    refuse_rows(
        varies(sample.raw_weights),
        sample.index,
        f"The survey weights vary within a label of {by!r}",
        "Give each person one weight, such as a panel's longitudinal weight, or leave out `by`.",
    )


def check_classes(model: BoundModel, family: ClassFamily) -> None:
    """Raise for classes that these rows cannot estimate."""
    classes = family.classes
    _check_shared(family, model.layout.names)
    check_people(family, model.rows, model)
    if (units := _unit_count(model)) <= classes.count:
        kind = "rows" if classes.by is None else f"labels of {classes.by!r}"
        raise DataError(
            f"{classes.count} classes need more than {units} {kind}. Use fewer classes."
        )


def _unit_count(model: BoundModel) -> int:
    return model.nobs if (units := model.units) is None else int(units.max()) + 1


def empty_classes(fit: Fit, family: ClassFamily, members: Array) -> list[Diagnostic]:
    """From the number of rows that each class is expected to hold."""
    free = fit.index[~(fit.is_fixed | fit.is_basis)]
    own, found = family.by_class(dict.fromkeys(free)), []
    for number, count in enumerate(members, 1):
        if count < (least := max(len(own[number]), _FEWEST_ROWS)):
            found.append(
                Diagnostic(
                    "empty_class",
                    f"Class {number} is nearly empty: it holds about {count:.1f} rows, and needs "
                    f"{least}. Its estimates describe those few households, or none. Look for "
                    "outliers with class_probabilities(), and use fewer classes.",
                )
            )
    return found


def needless_class(fit: Fit, family: ClassFamily, discount: float) -> list[Diagnostic]:
    """Fits one class fewer. A search that falls short there can only keep this silent."""
    model, count = fit.model, family.classes.count
    inner = ClassFamily(family.inner, replace(family.classes, count=count - 1))
    last = family.by_class({name: name for name in model.layout.fixed})[-1].values()
    fixed = {name: value for name, value in model.layout.fixed.items() if name not in last}
    fewer = model.varied(inner.with_constants(family.constants), fixed=fixed, priors={})
    try:
        likelihood, modes = pooled_modes(fewer, 3 * (count - 1), own_generator())
    except FitError:
        return []
    heights = [likelihood.total(p.u)[0] for p in modes if not fewer.why_unbounded(p.u)]
    extra, gain = len(model.layout) - len(fewer.layout), fit.loglik - max(heights, default=-np.inf)
    if not gain - discount < 0.5 * extra * np.log(_unit_count(model)):
        return []
    verdict = (
        "and a narrow class of few rows can gain that by chance"
        if discount
        else "so BIC prefers fewer"
    )
    return [
        Diagnostic(
            "too_many_classes",
            f"The data hardly support {count} classes: they gain at most {max(gain, 0):.1f} in "
            f"log-likelihood over {count - 1}, for {extra} more parameters, {verdict}. "
            "Use fewer classes, put more in `shared`, or compare the two by ",
            worded('compare(ic="kfold")', "bayeshurdle compare --ic kfold"),
            ".",
        )
    ]
