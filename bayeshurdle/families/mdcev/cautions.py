"""Reasons to doubt an MDCEV fit that the optimiser and the sampler cannot see."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from bayeshurdle.core.advice import Advice
from bayeshurdle.core.parameters import Values
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, listed, named_rows
from bayeshurdle.families.mdcev import budgets
from bayeshurdle.families.mdcev.goods import NOISE, PROFILES, Good, Structure, key, taste_name
from bayeshurdle.families.mdcev.one_good import OneGood
from bayeshurdle.families.mdcev.parameters import typical_quantity
from bayeshurdle.messages import Diagnostic, private, switch

#: Beside the typical quantity, a translation below this is zero for every practical purpose.
_NEGLIGIBLE = 1e-4
#: The standard deviation of a logistic variable, in units of its scale.
_LOGISTIC_SD = 1.8138
#: A curvature is not told from its translation if their draws correlate more than this, or if its
#: 95% interval covers this much of its range.
_TANGLED, _VAGUE = 0.9, 0.5
#: A cost says little if its log has a smaller standard deviation than the first, and a regression
#: on it would give an elasticity a larger standard error than the second.
_LEAST_SPREAD, _MOST_ERROR = 0.1, 0.1


def refuse_idle_attributes(structure: Structure, sample: Sample) -> None:
    """Raise if the tastes' own terms, or earlier attributes, already say all that one does."""
    if not (names := structure.attributes):
        return
    whole, unexplained, d = [], [], sample.columns
    for good in structure.goods:
        values = np.column_stack([budgets.attribute_values(good, x, d, len(sample)) for x in names])
        terms = sample.matrices.get(taste_name(good), np.zeros((len(sample), 1)))
        rows = budgets.availability(good, d, len(sample)) & np.isfinite(terms).all(axis=1)
        values, terms = values[rows], terms[rows]
        whole.append(values)
        unexplained.append(values - terms @ np.linalg.lstsq(terms, values, rcond=None)[0])
    left = np.abs(np.diag(np.linalg.qr(np.vstack(unexplained), mode="r")))
    for name, own, size in zip(names, left, np.linalg.norm(np.vstack(whole), axis=0), strict=False):
        if own <= 1e-9 * size:
            raise DataError(
                f"The attribute {name!r} adds nothing to the terms of the tastes and the other "
                "attributes. If it is the same for all households, each good's intercept holds it: "
                'leave it out, or drop the intercepts, as with taste="0".'
            )


def _prices_vary(structure: Structure, d: Values) -> bool:
    """In a way that no good's intercept takes up."""
    for good in structure.goods:
        prices = d[key(budgets.PRICE, good)][d[key(budgets.LOG_AVAILABLE, good)] == 0]
        if np.ptp(prices) > 0 or not (
            structure.is_base(good) or structure.has_taste_equation(good)
        ):
            return True
    return False


def _costs(good: Good) -> dict[str, str | float]:
    costs = {"price": good.price, "fixed cost": good.fixed_cost}
    return {kind: source for kind, source in costs.items() if source is not None}


def cost_variation(structure: Structure, sample: Sample) -> dict[str, float]:
    """Among each good's consumers, and given the terms of its taste: the standard deviation of
    each log cost, and the precision of the slope of the log quantity on it.
    """
    found = {}
    for good in structure.goods:
        quantity, ones = sample.columns[good.name], np.ones((len(sample), 1))
        terms = np.hstack([ones, sample.matrices.get(taste_name(good), ones)])
        for kind, source in _costs(good).items():
            cost = sample.columns[source] if isinstance(source, str) else ones[:, 0]
            rows, spread, noise = (quantity > 0) & (cost > 0), 0.0, 1.0
            if rows.any():
                logs, x = np.log([cost[rows], quantity[rows]]).T, terms[rows]
                spread, noise = (logs - x @ np.linalg.lstsq(x, logs, rcond=None)[0]).std(axis=0)
            found[key(f"{kind} spread", good)] = float(spread)
            found[key(f"{kind} precision", good)] = float(
                rows.sum() * spread**2 / (noise**2 + 1e-12)
            )
    return found


def lacks_scale(structure: Structure, d: Values) -> bool:
    """Whether tastes, the scale and every 1 − α can be multiplied together to no effect."""
    is_free = structure.profile.inside is not None and not structure.has_fixed_cost
    return is_free and not _prices_vary(structure, d)


def tangled_shapes(structure: Structure, draws: Values) -> list[Diagnostic]:
    """A warning about goods whose curvature and translation the draws do not tell apart."""
    profile, tangled = structure.profile, []
    for good in structure.goods if profile.inside == PROFILES["general"].inside else ():
        curvature, translation = profile.curvature(draws, good), profile.translation_of(draws, good)
        if np.size(curvature) < 20 or np.ptp(curvature) == 0 or np.ptp(translation) == 0:
            continue
        with np.errstate(all="ignore"):
            link = np.log1p(-curvature) if profile.is_signed else logit(curvature)
            tie = np.corrcoef(link, np.log(translation))[0, 1]
        low, high = np.quantile(curvature, [0.025, 0.975])
        if abs(tie) > _TANGLED or high - low > _VAGUE * max(1 - low, 1.0):
            tangled.append(good.name)
    warning = Diagnostic(
        "curvature_or_translation",
        f"The data hardly tell curvature from translation for {listed(tangled, 12)}: both govern "
        "satiation. Rely on predictions, ",
        "or hold each translation with `fixed`."
        if profile.is_signed
        else 'hold one of each with `fixed`, or use profile="gamma".',
    )
    return [warning] if tangled else []


@dataclass(frozen=True)
class MDCEVAdvice(Advice):
    structure: Structure
    #: Those of `cost_variation`, which a fit from an older file lacks.
    constants: Mapping[str, float]

    def form(self) -> str:
        structure, own = self.structure, self.structure.profile
        name = next(
            name
            for name, profile in PROFILES.items()
            if (profile.inside, profile.translation) == (own.inside, own.translation)
            and (profile.outside == own.outside or not structure.has_outside)
        )
        parts = [f"{name} profile", f"with {'an' if structure.has_outside else 'no'} outside good"]
        parts += ["negative curvature allowed"] * own.is_signed
        threshold = "smooth threshold" if structure.is_smooth else "sharp threshold"
        return ", ".join(parts + [threshold] * structure.has_fixed_cost)

    def story(self) -> str:
        return (
            "A household spends its budget so as to maximise one utility function, which decides "
            "both which goods it consumes and how much. Its traits move each good's taste."
        ) + " Consuming any of a good may carry a fixed cost." * self.structure.has_fixed_cost

    def about_changes(self, variables: Collection[str]) -> list[Diagnostic]:
        weak = {
            f"{source!r} has a standard deviation of {spread:.1%}": None
            for good in self.structure.goods
            for kind, source in _costs(good).items()
            if source in variables
            and (spread := self.constants.get(key(f"{kind} spread", good), np.inf)) < _LEAST_SPREAD
            and self.constants[key(f"{kind} precision", good)] < _MOST_ERROR**-2
        }
        warning = Diagnostic(
            "little_price_variation",
            "Prices vary too little to inform this response: among consumers with the same traits, "
            f"{listed(weak, 12)}. It rests on the form of the utility function and any priors, "
            "and its interval takes that form as true. Compare profiles, with ",
            switch("negative_curvature"),
            ", and bring outside evidence through `priors` or `fixed`.",
        )
        return [warning] if weak else []

    def notes(self) -> list[str]:
        if self.structure.profile.translation is not None:
            return []
        return ["The alpha profile fixes each translation at 1, so the fit depends on the units."]

    def why_infinite(self, what: str, p: Values) -> str | None:
        if what not in ("mean_positive", "minimum_use"):
            return None
        return "It is undefined where the good is not available or its fixed cost takes the budget."

    def warnings(self, p: Values, sample: Sample) -> list[Diagnostic]:
        structure, profile, found = self.structure, self.structure.profile, []
        for good in structure.goods if profile.translation else ():
            value = np.asarray(profile.translation_of(p, good)).item()
            typical = typical_quantity(good, sample.columns)
            if value < _NEGLIGIBLE * typical:
                found.append(
                    Diagnostic(
                        "translation_at_zero",
                        f"translation[{good.name}] is in effect on its boundary at 0: the typical "
                        "quantity is ",
                        private(f"{typical:,.4g}"),
                        f", and it is {value:.2g}. The likelihood is nearly flat there, so neither "
                        "it nor the taste's intercept means much on its own. Rely on predictions, "
                        "and check the fit of small quantities.",
                    )
                )
        if structure.is_smooth and p[NOISE] > _LOGISTIC_SD * np.nanmedian(structure.scale(p)):
            found.append(
                Diagnostic(
                    "noisy_threshold",
                    f"{NOISE} exceeds the standard deviation of tastes, so noise decides who owns "
                    "more than taste and the fixed cost do. Effects of the fixed cost then rest on "
                    "the model's form; compare the fit with a hurdle model.",
                )
            )
        if structure.is_sharp:
            below = OneGood(structure, p, sample.columns).is_below_minimum().ravel()
            if below.any():
                found.append(
                    Diagnostic(
                        "below_minimum_use",
                        "At these values the sharp form rules out ",
                        named_rows(sample.index[below]),
                        ', which use less than the minimum. threshold="smooth" allows for them.',
                    )
                )
        return found
