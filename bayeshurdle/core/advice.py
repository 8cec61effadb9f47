"""What a family has to tell users. Nothing here changes an estimate or a prediction."""

from collections.abc import Collection, Mapping, Sequence
from typing import Literal, TypeAlias

from bayeshurdle.core.parameters import Values
from bayeshurdle.data.sample import Sample
from bayeshurdle.messages import Diagnostic

#: How a fit can miss its data: in the mean, in the share of zeros, by taking counts for continuous
#: amounts, by a heap of households at the largest or the smallest amount, or by heaps at several.
Misfit: TypeAlias = Literal["mean", "zeros", "counts", "top", "bottom", "limits"]

_REMEDIES: Mapping[Misfit, str] = {
    "mean": "Predicted amounts and totals share this bias. Look for outliers and missing terms.",
    "zeros": "Add terms that explain who buys.",
    "counts": "This model has no form for counts, so look at its predictive checks.",
    "top": "This model has no form for capped amounts, and will understate how they respond.",
    "bottom": "If that value stands for no purchase, set it to zero.",
    "limits": "This model has no form for limits, and will understate how amounts respond.",
}


class Advice:
    """The defaults, which suit any family. `p` is as in a family's predictions."""

    def form(self) -> str:
        """The model in the field's words, such as "double hurdle, log-normal amount"."""
        return ""

    def story(self) -> str:
        """How the model explains the outcomes, in a few plain sentences that name its equations."""
        return ""

    def notes(self) -> Sequence[str]:
        """Facts about the model that belong under every summary."""
        return []

    def warnings(self, p: Values, sample: Sample) -> Sequence[Diagnostic]:
        """Warnings of this family's own, at one set of estimates."""
        return []

    def about_changes(self, variables: Collection[str]) -> Sequence[Diagnostic]:
        """Warnings about an estimated response to these columns."""
        return []

    def why_unbounded(self, p: Values, sample: Sample) -> str | None:
        """If the likelihood rises without limit at `p`, which is then no maximum, the reason."""
        return None

    def why_infinite(self, what: str, p: Values) -> str | None:
        """Why the prediction `what` can be infinite, and what to ask for instead."""
        return None

    def why_no_welfare(self) -> str | None:
        """None if expected demand at given prices and budget can be integrated to give welfare."""
        return (
            "It needs a DemandSystem, StockChange or HouseholdDemand model. For an MDCEV model, "
            "use `bh.mdcev.policy`. For others, `tax` gives the loss of consumer surplus."
        )

    def remedy(self, misfit: Misfit) -> str:
        """A sentence on what to do about a fit that misses its data in this way."""
        return _REMEDIES[misfit]

    def disclosures(self) -> Sequence[Diagnostic]:
        """Warnings about what the parameters themselves tell of single households."""
        return []
