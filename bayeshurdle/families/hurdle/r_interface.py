"""The formula and options of R's mhurdle."""

import re
from collections.abc import Mapping, Sequence

from bayeshurdle.core.classes import ClassesLike
from bayeshurdle.core.options import PriorsLike
from bayeshurdle.data.frames import TableLike
from bayeshurdle.data.safe_formula import formula_sides
from bayeshurdle.data.survey import SurveyLike
from bayeshurdle.errors import SpecError, require_choice, require_flag
from bayeshurdle.families.hurdle.model import Hurdle

_DISTRIBUTIONS = {
    "n": "normal", "tn": "normal", "ln": "lognormal", "ln2": "lognormal", "bc": "boxcox",
    "bc2": "boxcox", "ihs": "ihs",
}  # fmt: skip
#: The forms with a shift, which is what gives them a corner.
_SHIFTED = ("ln2", "bc2")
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
    data: TableLike,
    *,
    dist: str = "ln",
    h2: bool = False,
    corr: bool | Sequence[str | Sequence[str]] = False,
    scaled: bool = True,
    negative_shift: bool = False,
    weights: str | None = None,
    priors: PriorsLike | None = None,
    fixed: Mapping[str, float] | None = None,
    correlated_groups: bool = False,
    design: SurveyLike | None = None,
    subset: str | None = None,
    endogenous: Mapping[str, str] | None = None,
    classes: ClassesLike | None = None,
) -> Hurdle:
    """A `Hurdle` from R's formula, "y ~ selection | amount | purchase | scedastic".

    Parameters
    ----------
    formula : str
        A part that is 0, or left off the end, is absent. R's `factor`, `^`, `TRUE` and `FALSE`
        are understood.
    data : DataFrame or dict
        One row for each household.
    dist : {"ln", "n", "bc", "ihs", "ln2", "bc2", "tn"}
        Log-normal, normal, Box-Cox or inverse hyperbolic sine. "ln2" and "bc2" are "ln" and "bc"
        with a corner, whatever `h2` says. "tn", the truncated normal, is "n" without one.
    h2 : bool, default False
        Whether the desired amount can fall to zero: `corner` in `Hurdle`.
    corr : bool or list of pairs, default False
        Which correlations to free: `correlated` in `Hurdle`.
    scaled : bool, default True
        State the parameters for y over the geometric mean of its positive values.
    negative_shift : bool, default False
        Let `shift` fall below zero, as R's `pos` can.
    weights, priors, fixed, correlated_groups, design, subset, endogenous, classes
        As for every model; see `Model`.

    Returns
    -------
    Hurdle
        The model, not yet fitted.

    Examples
    --------
    >>> bh.mhurdle("hours ~ educ | exper + age | 0", mroz, dist="ln2", corr=True).fit_ml()
    """
    require_choice("dist", dist, _DISTRIBUTIONS)
    require_flag("h2", h2)
    require_flag("scaled", scaled)
    if dist == "tn" and h2:
        raise SpecError(
            'dist="tn" is truncated at zero, so it has no corner. For h2=True use dist="n".'
        )
    outcome, _, terms = formula_sides(str(formula))
    parts = _parts(_R_WORDS.sub(lambda word: _R_SPELLINGS.get(word[0], word[0]), terms))
    if not 2 <= len(parts) <= 4 or parts[1] == "0":
        raise SpecError(
            'The formula must look like "y ~ selection | amount | purchase", with 0 for an absent '
            f"selection and an optional fourth part for the standard deviation, not {formula!r}."
        )
    selection, amount, purchase, scedastic = (
        None if part == "0" else part for part in [*parts, "0", "0"][:4]
    )
    return Hurdle(
        f"{outcome.strip()} ~ {amount}", data, selection=selection, corner=h2 or dist in _SHIFTED,
        purchase=purchase, scedastic=scedastic, dist=_DISTRIBUTIONS[dist],
        negative_shift=negative_shift, correlated=corr,
        scale="geometric" if scaled else None, weights=weights, priors=priors, fixed=fixed,
        correlated_groups=correlated_groups, design=design, subset=subset, endogenous=endogenous,
        classes=classes,
    )  # fmt: skip
