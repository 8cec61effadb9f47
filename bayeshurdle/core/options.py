"""The options that every model takes, checked and kept as plain values."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from bayeshurdle.core.classes import Classes, ClassesLike, as_classes
from bayeshurdle.core.distributions import Prior, as_priors
from bayeshurdle.data.survey import Survey, SurveyLike, as_survey
from bayeshurdle.errors import SpecError, require_flag

#: Priors by the name of a parameter or of a block, each a `Prior`, its text or its dict.
PriorsLike: TypeAlias = Mapping[str, Prior | str | Mapping[str, object]]


def as_values(argument: str, values: Mapping[str, float] | None) -> dict[str, float]:
    """Finite numbers by name, from a dict or a Series."""
    if values is None:
        return {}
    if not hasattr(values, "items"):
        raise SpecError(f'`{argument}` must map names to numbers, such as {{"sigma": 1.0}}.')
    for name, value in values.items():
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (isinstance(name, str) and is_number and math.isfinite(value)):
            raise SpecError(f"`{argument}` needs a finite number for {name!r}, not {value!r}.")
    return {name: float(value) for name, value in values.items()}


@dataclass(frozen=True)
class Options:
    """`Model` describes each of these."""

    weights: str | None = None
    priors: Mapping[str, Prior] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    correlated_groups: bool = False
    design: Survey | None = None
    subset: str | None = None
    endogenous: Mapping[str, str] = field(default_factory=dict)
    #: Whether the layout keeps to the bounds of the priors, as for a posterior but not for ML.
    confined: bool = False
    classes: Classes | None = None

    @classmethod
    def of(
        cls,
        weights: str | None = None,
        priors: PriorsLike | None = None,
        fixed: Mapping[str, float] | None = None,
        correlated_groups: bool = False,
        design: SurveyLike | None = None,
        subset: str | None = None,
        endogenous: Mapping[str, str] | None = None,
        classes: ClassesLike | None = None,
    ) -> "Options":
        """From a model's keywords, as users give them."""
        if not isinstance(weights, str | None):
            raise SpecError("`weights` must be the name of a column of survey weights.")
        require_flag("correlated_groups", correlated_groups)
        chosen, held = as_priors(priors)
        survey = None if design is None else as_survey(design)
        if survey is not None and weights not in (None, survey.weights):
            raise SpecError(
                f"weights={weights!r} contradicts the design's weights, {survey.weights!r}. Leave "
                "`weights` out."
            )
        if not isinstance(subset, str | None):
            raise SpecError(
                '`subset` must be a condition in text, such as "age >= 18". To pick rows by flags, '
                "put those in a column and name it."
            )
        if not isinstance(endogenous, Mapping | None) or not all(
            isinstance(text, str) for pair in (endogenous or {}).items() for text in pair
        ):
            raise SpecError(
                "`endogenous` must map each expression to the formula of its instruments, such as "
                f'{{"np.log(budget)": "np.log(income)"}}, not {endogenous!r}.'
            )
        held, instrumented = held | as_values("fixed", fixed), dict(endogenous or {})
        return cls(
            weights, chosen, held, bool(correlated_groups), survey, subset, instrumented,
            classes=as_classes(classes),
        )  # fmt: skip

    @property
    def weight_column(self) -> str | None:
        """That of the design, if there is one."""
        return self.weights if self.design is None else self.design.weights

    def as_spec(self) -> dict[str, object]:
        """The keywords as a spec holds them, with None for those left at their defaults."""
        return {
            "weights": self.weights,
            "priors": {name: str(prior) for name, prior in self.priors.items()} or None,
            "fixed": dict(self.fixed) or None,
            "correlated_groups": self.correlated_groups or None,
            "design": None if self.design is None else self.design.as_spec(),
            "subset": self.subset,
            "endogenous": dict(self.endogenous) or None,
            "classes": self.classes and self.classes.as_spec(),
        }
