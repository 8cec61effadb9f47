"""What to tell users about a hurdle model's fit."""

from dataclasses import dataclass

import numpy as np

from bayeshurdle.core.advice import Advice, Misfit
from bayeshurdle.core.parameters import Values
from bayeshurdle.data.sample import Sample
from bayeshurdle.families.hurdle.brackets import Brackets
from bayeshurdle.families.hurdle.limits import Limits
from bayeshurdle.families.hurdle.links import BOUNDED_LINKS
from bayeshurdle.families.hurdle.outcome import outcome_at
from bayeshurdle.families.hurdle.structure import PURCHASE, SELECTION, Structure
from bayeshurdle.messages import Diagnostic

#: The smallest shifted amount is on a spike of the density if it is this share of the next one.
_SPIKE = 1e-4
#: By whether there is selection, a corner and a purchase hurdle.
_FORMS = {
    (False, False, False): "no hurdle",
    (True, False, False): "two-part",
    (False, True, False): "Tobit",
    (False, False, True): "infrequency of purchase",
    (True, True, False): "double hurdle",
    (False, True, True): "Tobit with infrequency of purchase",
    (True, False, True): "two-part with infrequency of purchase",
    (True, True, True): "triple hurdle",
}
#: For an amount that can be zero itself.
_OWN_ZEROS = {"no hurdle": "zero-truncated", "Tobit": "one-part", "double hurdle": "zero-inflated"}


@dataclass(frozen=True)
class HurdleAdvice(Advice):
    outcome: str
    structure: Structure
    limits: Limits
    #: What the outcome is divided by, if it is scaled.
    unit: float | None
    brackets: Brackets | None

    def form(self) -> str:
        structure = self.structure
        name = _FORMS[
            SELECTION in structure.equations, structure.corner, PURCHASE in structure.equations
        ]
        if not structure.amount.support.is_continuous:
            is_plain_count = structure.is_count and name == "Tobit"
            name = "count model" if is_plain_count else _OWN_ZEROS.get(name, name)
        correlated = "correlated " if structure.pairs else ""
        recorded = " in brackets" if self.brackets else ""
        return f"{correlated}{name}, {structure.dist.name} amount{recorded}"

    def story(self) -> str:
        equations = self.structure.equations
        hurdles = {
            "takes part at all (selection)": SELECTION in equations,
            "wants a positive amount": self.structure.corner,
            "buys during the survey (purchase)": PURCHASE in equations,
        }
        passed = " and ".join(words for words, is_there in hurdles.items() if is_there)
        zeros = f"A household reports a purchase only if it {passed}. " * bool(passed)
        return f"{zeros}The equation amount says how much it wants."

    def notes(self) -> list[str]:
        notes, lower, upper = [], self.limits.lower, self.limits.upper
        if self.unit is not None:
            notes.append(
                f"Parameters and the log-likelihood are for {self.outcome} divided by "
                f"{self.unit:.6g}, the geometric mean of its positive values."
            )
        if self.structure.scedastic_link in BOUNDED_LINKS:
            notes.append(
                "A bounded link keeps sigma between 1 and exp(scedastic_bound), so the fit can "
                "depend on the units of the outcome and on the origin of the scedastic terms."
            )
        if lower:
            limit = f"its row's {lower!r}" if isinstance(lower, str) else f"{lower:g}"
            notes.append(f'A "zero" is an outcome at {limit}; a "positive" one is above it.')
        if upper is not None:
            notes.append(
                f"Predictions are of {self.outcome} as recorded, capped at upper="
                f'{upper!r}. For the amount behind it ask for what="mean_uncapped".'
            )
        if self.brackets:
            notes.append(
                f"Predictions are of the amount between {self.brackets.low!r} and "
                f"{self.brackets.high!r}. Within a bracket, and above a top code, they rest on the "
                "distribution alone. Checks put every amount at the middle of its bracket."
            )
        if self.structure.has_copula:
            notes.append(
                "rho is that of a Gaussian copula. The amount's parameters describe all "
                "households, so the buyers' mean also moves with the chance of buying."
            )
        return notes

    def warnings(self, p: Values, sample: Sample) -> list[Diagnostic]:
        one, reason = outcome_at(self.structure, p), self.why_infinite("mean", p)
        own = one.amount.warnings(one.own, one.is_truncated)
        return [Diagnostic("infinite_mean", reason), *own] if reason else own

    def why_infinite(self, what: str, p: Values) -> str | None:
        is_capped = self.limits.upper is not None and not what.endswith("uncapped")
        if is_capped or not what.startswith("mean"):
            return None
        return self.structure.amount.why_infinite(outcome_at(self.structure, p).own)

    def why_unbounded(self, p: Values, sample: Sample) -> str | None:
        if not self.structure.negative_shift:
            return None
        d, y = sample.columns, sample.columns[self.outcome]
        desired = y / (self.unit or 1.0) * np.exp(outcome_at(self.structure, p).log_frequency)
        gaps = np.unique((desired + p["shift"])[..., self.limits.is_between(y, d)])
        if len(gaps) < 2 or gaps[0] > _SPIKE * gaps[1]:
            return None
        return (
            "The likelihood has no interior maximum: it rises without limit as −shift nears the "
            "smallest purchase. Hold `shift` at a known least purchase with `fixed`, or leave out "
            "`negative_shift`."
        )

    def disclosures(self) -> list[Diagnostic]:
        text = (
            "The saved fit keeps the smallest purchase, which bounds `shift` and may be one "
            "household's. To avoid that, leave out `negative_shift`."
        )
        return (
            [Diagnostic("discloses_least_purchase", text)] if self.structure.negative_shift else []
        )

    def _other_amounts(self) -> str:
        amount = self.structure.amount
        if amount.support.is_count:
            return "`scedastic` terms" if amount.dispersion else 'dist="negbin"'
        if amount.support.below < np.inf:
            return '`scedastic` terms, or dist="gamma" if the shares are small'
        if self.structure.corner:
            return 'another `dist`, or `selection` with dist="gamma" in place of the corner'
        others = " or ".join(f'"{name}"' for name in ("gamma", "gengamma") if name != amount.name)
        return f"dist={others}, or `scedastic` terms"

    def remedy(self, misfit: Misfit) -> str:
        structure = self.structure
        if structure.is_count and misfit in ("top", "bottom", "limits"):
            return "A count takes no `upper` or `lower`, so look at the predictive checks."
        return {
            "mean": f"The {structure.amount.label} does not suit these amounts, and predicted "
            f"means and totals share the bias. Try {self._other_amounts()}.",
            "zeros": "Let the zeros have an equation of their own: give `selection`, without "
            "`corner`."
            if structure.corner
            else "Give `selection` an intercept, and terms that explain who buys.",
            "counts": 'Use dist="negbin" or "poisson".',
            "top": "Give that value as `upper=`.",
            "bottom": "If non-buyers stand there, give that value as `lower=`, with a hurdle.",
            "limits": "Put each row's limit in a column, and give its name as `lower=` or "
            "`upper=`.",
        }[misfit]
