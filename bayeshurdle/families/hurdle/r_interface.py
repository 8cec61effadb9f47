"""The formula and options of R's mhurdle."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from bayeshurdle.core.options import PriorsLike
from bayeshurdle.data.survey import SurveyLike
from bayeshurdle.errors import SpecError, require_choice, require_flag
from bayeshurdle.families.hurdle.model import Hurdle

_DISTRIBUTIONS = {"n": "normal", "ln": "lognormal", "bc": "boxcox", "ihs": "ihs"}
_QUOTED = r"`[^`]*`|\"[^\"]*\"|'[^']*'"
_R_SPELLINGS = {"as.factor(": "C(", "factor(": "C(", "^": "**", "TRUE": "True", "FALSE": "False"}
_R_WORDS = re.compile(rf"{_QUOTED}|\^|(?<![\w.])(?:(?:as\.)?factor\(|TRUE\b|FALSE\b)")


def _parts(terms: str) -> list[str]:
    """Split at each | that stands outside brackets and quotes."""
    cuts, depth = [-1], 0
    for mark in re.finditer(rf"{_QUOTED}|[()|]", terms):
        depth += (mark[0] == "(") - (mark[0] == ")")
        if mark[0] == "|" and depth == 0:
            cuts.append(mark.start())
    return [
        terms[start + 1 : stop].strip()
        for start, stop in zip(cuts, [*cuts[1:], len(terms)], strict=True)
    ]


def mhurdle(
    formula: str,
    data: Any,
    *,
    dist: str = "ln",
    h2: bool = False,
    corr: bool | Sequence[Any] = False,
    scaled: bool = True,
    weights: str | None = None,
    priors: PriorsLike | None = None,
    fixed: Mapping[str, float] | None = None,
    correlated_groups: bool = False,
    design: SurveyLike | None = None,
    subset: str | None = None,
) -> Hurdle:
    """A `Hurdle` from R's formula, "y ~ selection | amount | purchase | scedastic".

    A part that is 0, or left off the end, is absent. `dist` is "n", "ln", "bc" or "ihs"; `h2`
    allows a corner; `corr` frees the correlations; `scaled` divides y by its geometric
    mean.
    """
    require_choice("dist", dist, _DISTRIBUTIONS)
    require_flag("h2", h2)
    require_flag("scaled", scaled)
    outcome, _, terms = str(formula).partition("~")
    parts = _parts(_R_WORDS.sub(lambda word: _R_SPELLINGS.get(word[0], word[0]), terms))
    if not 2 <= len(parts) <= 4 or parts[1] == "0":
        raise SpecError(
            'The formula must look like "y ~ selection | amount | purchase", with 0 for an absent '
            f"selection and an optional fourth part for the deviation, not {formula!r}."
        )
    selection, amount, purchase, scedastic = (
        None if part == "0" else part for part in [*parts, "0", "0"][:4]
    )
    return Hurdle(
        f"{outcome.strip()} ~ {amount}", data, selection=selection, corner=h2, purchase=purchase,
        scedastic=scedastic, dist=_DISTRIBUTIONS[dist], correlated=corr,
        scale="geometric" if scaled else None, weights=weights, priors=priors, fixed=fixed,
        correlated_groups=correlated_groups, design=design, subset=subset,
    )  # fmt: skip
