"""What is left out, and what is independent, when a model has group effects or a design."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import chdtrc, comb

from bayeshurdle.analysis.comparison.elpd import Units, clusters_of, design_of
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.integrated import MOST_EFFECTS
from bayeshurdle.data.variation import Stratified
from bayeshurdle.errors import SpecError, listed
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import keyword
from bayeshurdle.results.fit import Fit


def _lie_within(groups: Array, clusters: Array) -> bool:
    _, first, codes = np.unique(groups, return_index=True, return_inverse=True)
    return bool((clusters[first][codes] == clusters).all())


def person_column(models: Iterable[BoundModel]) -> str | None:
    """The column whose rows share a latent class in any of the models, and so never part."""
    return next((own.by for model in models if (own := model.options.classes) and own.by), None)


def whole_units(model: BoundModel, cluster: str | None) -> Array | None:
    """What K-fold leaves out whole: the clusters, or else any primary units of a design."""
    clusters = clusters_of(model, cluster or (None if model.sampling else person_column([model])))
    if (design := design_of(model)) is None:
        return clusters
    units = np.unique(design.units, return_inverse=True)[1]
    if clusters is None:
        return None if units.max() + 1 == len(units) else units
    # Replicate weights only hint at their units, so there the user's own column decides.
    if isinstance(design, Stratified) and not _lie_within(units, clusters):
        raise SpecError(
            keyword("cluster", cluster),
            " splits the design's primary units. Leave it out, or name a "
            "column that keeps each unit whole.",
        )
    return clusters


def left_out_grouping(model: BoundModel, clusters: Array | None) -> int | None:
    """The grouping whose groups leave whole with their cluster, and so are new, if one does."""
    if clusters is None:
        return None
    groupings, columns = model.unit_groupings, model.rows.columns
    whole = [j for j, own in enumerate(groupings) if _lie_within(columns[own.key], clusters)]
    if len(whole) > 1 or (whole and len(groupings[whole[0]].effects) > MOST_EFFECTS):
        counts = listed(f"{len(groupings[j].effects)} by {groupings[j].name}" for j in whole)
        raise SpecError(
            "Leaving out whole groups needs their effects integrated out, which works for one "
            f"grouping with up to {MOST_EFFECTS} effects. These clusters take {counts}. Leave "
            "out smaller clusters, or rows."
        )
    if (by := person_column([model])) and not whole:
        raise SpecError(
            f"The rows of one label of {by!r} share a class, so they are left out together. Leave ",
            keyword("cluster"),
            " out, or name a column that keeps them whole.",
        )
    return whole[0] if whole else None


def question(model: BoundModel, number: int | None) -> str:
    """In words, which households a score is for."""
    if by := person_column([model]):
        return f"The score is for new groups of {by}, whose class is not known."
    parts = [
        f"new groups of {own.name}, with their effects integrated out"
        if j == number
        else f"further rows of known groups of {own.name}"
        for j, own in enumerate(model.groupings)
    ]
    return f"The score is for {', and '.join(parts)}." if parts else ""


def independent_units(models: Sequence[BoundModel], clusters: Array | None) -> Units:
    """The design, `clusters` or else the largest groups, over which all the likelihoods factor."""
    if design := design_of(models[0]):
        if clusters is not None:
            raise SpecError(
                keyword("cluster"),
                " cannot be used here with a `design`, which says itself what varies "
                "together. Leave it out.",
            )
        return design
    units = [own for model in models if (own := model.units) is not None]
    if clusters is None and units:
        clusters = min(units, key=np.max)
    if clusters is not None and not all(_lie_within(own, clusters) for own in units):
        raise SpecError(
            "The rows of a group are not independent, and here some groups reach over several "
            "clusters, or over several of another model's groups. Pass as ",
            keyword("cluster"),
            " a column that keeps every group whole.",
        )
    return clusters


def added_group_sds(small: Fit, large: Fit) -> list[str]:
    """The standard deviations of group effects that the smaller model sets to zero."""
    own = [(g.sd_name(e)) for g in large.model.groupings for e in g.effects]
    return [n for n in own if n not in small.names and n not in large.model.layout.fixed]


def boundary_mixture(statistic: float, df: int, small: Fit, large: Fit) -> tuple[str, float]:
    """The distribution of 2LR, in words, and its tail, when the null sets group SDs to zero.

    Each one's estimate is then on its bound half the time (Self and Liang 1987; Stram and
    Lee 1994). With several that are correlated, the mixture for one is an upper bound.
    """
    count = len(added_group_sds(small, large))
    if any(name.startswith("group_rho") and name not in small.names for name in large.names):
        count = 1
    shares = {df - count + j: comb(count, j) / 2**count for j in range(count + 1)}
    tail = sum(share * chdtrc(k, statistic) for k, share in shares.items() if k)
    words = " + ".join(f"{share:.3g} chi2({k})" for k, share in shares.items())
    return words, float(tail) if statistic > 1e-6 else 1.0
