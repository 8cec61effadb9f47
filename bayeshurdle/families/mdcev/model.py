"""`MDCEV` as users build it: its arguments and their checks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bayeshurdle.core.bound import BoundModel, DataSummary
from bayeshurdle.core.classes import ClassesLike
from bayeshurdle.core.fronts import record_of
from bayeshurdle.core.options import Options, PriorsLike
from bayeshurdle.core.records import as_dicts, as_records
from bayeshurdle.data.frames import TableLike
from bayeshurdle.data.survey import SurveyLike
from bayeshurdle.errors import SpecError, listed, require_choice, require_flag
from bayeshurdle.estimator import Estimator
from bayeshurdle.families.mdcev import sharp
from bayeshurdle.families.mdcev.cautions import lacks_scale, tangled_shapes
from bayeshurdle.families.mdcev.family import MDCEVFamily, structure_of
from bayeshurdle.families.mdcev.goods import (
    NOISE,
    PROFILES,
    SCALE,
    Good,
    Structure,
    as_amount,
    ownership_name,
)
from bayeshurdle.families.mdcev.inelastic import wants_negative_curvature
from bayeshurdle.inference.coordinates import Coordinates
from bayeshurdle.messages import Diagnostic, switch
from bayeshurdle.model import Model
from bayeshurdle.results.fit import Fit, Method, with_verdict


def _require_estimable(goods: Sequence[Good], outside: bool, is_sharp: bool) -> None:
    if not goods:
        raise SpecError("`goods` is empty. List at least one; the outside good is implied.")
    costly = [good.name for good in goods if good.fixed_cost is not None]
    if not outside and len(goods) < 2:
        raise SpecError("Without an outside good, one good takes the whole budget. List more.")
    if not outside and costly:
        raise SpecError(
            f"A fixed cost ({listed(costly)}) needs an outside good. Leave out ",
            switch("outside", False),
            ".",
        )
    if is_sharp and any(good.ownership is not None for good in goods):
        raise SpecError(
            "The sharp form has no `ownership` equation: it would move the minimum use, and so "
            'which rows are dropped. Use threshold="smooth".'
        )
    if len(costly) > 2 or 0 < len(costly) < len(goods):
        case = "three or more fixed costs" if len(costly) > 2 else "a fixed cost among other goods"
        raise SpecError(
            f"A model with {case} ({listed(costly)}) cannot be estimated. Fit one or two goods, "
            "each with its fixed cost, or several without. At given parameters, "
            "bh.mdcev.Preferences solves and simulates any mix."
        )
    if is_sharp and len(costly) == 2:
        raise SpecError(
            f"Two fixed costs ({listed(costly)}) cannot be estimated in the sharp form. Use "
            'threshold="smooth", or bh.mdcev.Preferences for exact choices at given parameters.'
        )


class _MDCEVEstimator(Estimator):
    @staticmethod
    def coordinates(model: BoundModel) -> Coordinates:
        """With a fixed cost the data fix the share of owners, but not which values give it."""
        usual, structure, layout = Coordinates.usual(model), structure_of(model), model.layout
        # With more goods there are more ridges, and with group effects NUTS has other coordinates.
        if not structure.is_smooth or len(structure.goods) > 1 or model.groupings:
            return usual
        (good,), free = structure.goods, set(layout.free_names)
        translation, equation = f"translation[{good.name}]", ownership_name(good)
        if structure.profile.inside == "curvature":
            is_free = free >= {"curvature", translation}
            return usual.along_asymptote("curvature", translation) if is_free else usual
        if structure.profile.is_signed and structure.profile.inside is not None:
            return usual  # Its u is measured along the ridges already.
        if (good.ownership or "").strip("~ ") != "1" or free.isdisjoint(layout.members[equation]):
            return usual
        # On a plateau all who want the good own it, and only the noise bounds the intercept.
        along = NOISE if usual.has_plateau(equation) else translation
        return usual.along_ridge(along, equation) if along in free else usual

    @staticmethod
    def cautioned(fit: Fit) -> Fit:
        model, structure = fit.model, structure_of(fit.model)
        found = tangled_shapes(structure, dict(zip(fit.names, fit.draws.to_numpy().T, strict=True)))
        is_held = any(name.startswith((SCALE, "curvature")) for name in model.layout.fixed)
        if not is_held and lacks_scale(structure, model.rows.columns):
            found.append(
                Diagnostic(
                    "scale_not_identified",
                    "With prices that do not vary, this profile cannot tell the scale from the "
                    'curvatures and tastes. Pass fixed={"scale": 1}, or use profile="gamma".',
                )
            )
        found += [] if fit.latent_class else wants_negative_curvature(fit)
        return with_verdict(fit, fit.converged, (*found, *fit.warnings))

    def find_maximum(self, method: Method, **options: Any) -> Fit:
        if method == "ml" and structure_of(self).is_sharp:
            return record_of(sharp.matched(self, options).result)
        return super().find_maximum(method, **options)


class MDCEV(Model):
    """Households that spread a budget over an outside good and `goods`, some of them at zero.

    With Gumbel shocks ε, utility is

        U = e^ε0 x0^α0 / α0 + Σ e^(m_j + ε_j) (γ_j / α_j) [(x_j / γ_j + 1)^α_j − 1]

    Parameters
    ----------
    goods : list of Good or dict
        Each a `bh.mdcev.Good` or a dict: any number without fixed costs, or one or two with.
    data : DataFrame or dict
        One row for each household, as a pandas or Polars table or a dict of columns.
    budget : str or float
        The budget's column, or one number for everybody.
    profile : {"gamma", "alpha", "common", "log", "general"}
        Frees the translations and the outside good's curvature, every curvature, the translations
        and one shared curvature, the translations alone, or all of them.
    outside : bool
        False for no outside good, as in time use. Spending then sums to the budget, and the first
        good's taste has no intercept.
    negative_curvature : bool
        True lets the profile's free curvatures take any value below 1, and not only those in
        (0, 1). Inelastic demand needs it, with a profile that frees the good's own curvature.
    scedastic : str, optional
        A formula, without an intercept, that is added to the log of the shocks' scale.
    threshold : {"smooth", "sharp"}
        With a fixed cost, "smooth" adds noise to the decision to own. "sharp" is Tanner's form, in
        which nobody uses less than a minimum; its `fit_ml` runs `bh.mdcev.match_moments`.
    invalid : {"error", "drop"}
        What to do with impossible rows, such as those that spend all the budget.
    penalty : float, optional
        For the sharp form, the weight of the dropped rows in `match_moments`; 1 by default.
    weights, priors, fixed, correlated_groups, design, subset, endogenous, classes
        As for every model; see `Model`.
    """

    _estimator = _MDCEVEstimator

    def __init__(
        self,
        goods: Sequence[Good | Mapping[str, object]],
        data: TableLike | DataSummary,
        *,
        budget: str | float,
        profile: str = "gamma",
        outside: bool = True,
        negative_curvature: bool = False,
        scedastic: str | None = None,
        threshold: str = "smooth",
        invalid: str = "error",
        penalty: float | None = None,
        weights: str | None = None,
        priors: PriorsLike | None = None,
        fixed: Mapping[str, float] | None = None,
        correlated_groups: bool = False,
        design: SurveyLike | None = None,
        subset: str | None = None,
        endogenous: Mapping[str, str] | None = None,
        classes: ClassesLike | None = None,
    ) -> None:
        require_choice("profile", profile, PROFILES)
        require_choice("threshold", threshold, ("smooth", "sharp"))
        require_choice("invalid", invalid, ("error", "drop"))
        require_flag("outside", outside)
        require_flag("negative_curvature", negative_curvature)
        if not isinstance(scedastic, str | None):
            raise SpecError(f'`scedastic` must be a formula such as "size", not {scedastic!r}.')
        records, budget = as_records(Good, goods, "goods"), as_amount("`budget`", budget)
        _require_estimable(records, outside, threshold == "sharp")
        is_smooth = records[0].fixed_cost is not None and threshold == "smooth"
        shapes = replace(PROFILES[profile], is_signed=bool(negative_curvature))
        shapes = shapes if outside else replace(shapes, outside=None)
        if negative_curvature and not (shapes.inside or shapes.outside):
            raise SpecError(
                switch("negative_curvature"),
                f" has no effect here: profile={profile!r} holds every "
                'curvature at 0. Use profile="general", "alpha" or "common".',
            )
        structure = Structure(records, budget, shapes, is_smooth, bool(outside), scedastic)
        family = MDCEVFamily(structure, drops=invalid == "drop")
        arguments = {
            "goods": as_dicts(records), "budget": budget, "profile": profile,
            "outside": None if outside else False, "scedastic": scedastic,
            "threshold": threshold, "invalid": invalid,
            "negative_curvature": True if negative_curvature else None,
            "penalty": sharp.as_penalty(penalty, structure.is_sharp),
        }  # fmt: skip
        options = Options.of(
            weights, priors, fixed, correlated_groups, design, subset, endogenous, classes
        )
        super().__init__(family, arguments, data, options)
