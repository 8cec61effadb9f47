"""A survey's sampling design as users state it: the names of its columns, and its method."""

import numbers
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, TypeAlias

from bayeshurdle.errors import SpecError, listed, require_choice, require_count, suggestion

METHODS = {
    "brr": "BRR",
    "fay": "Fay",
    "jk1": "jackknife",
    "jkn": "stratified jackknife",
    "bootstrap": "bootstrap",
    "sdr": "successive-difference",
}
LONELY_RULES = ("fail", "adjust", "average", "certainty")
_MOST_DF = 10**15


def _is_number(value: Any) -> bool:
    """Finite, and within a float's range."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_real and abs(value) <= sys.float_info.max


@dataclass(frozen=True)
class Survey:
    """A sampling design: weights, with strata and primary units or with replicate weights.

    Strata give a total the variance Σ_h (1 − f_h) n_h / (n_h − 1) Σ_i (t_hi − t̄_h)², over the
    totals t_hi of the n_h primary units of each stratum. Replicates give Σ_r c (θ_r − θ)².

    Parameters
    ----------
    weights : str
        The column of survey weights.
    strata : str, optional
        The column of strata. By default there is one.
    psu : str, optional
        The column of primary sampling units, whose labels are nested within strata. By default
        each row is its own.
    fpc : str, optional
        A column with each stratum's number of primary units in the population or, if no value
        exceeds 1, the fraction f that was sampled. By default units are drawn with replacement.
    replicates : str or list of str, optional
        The columns of replicate weights, or a pattern such as "brr[0-9]*". They are whole weights,
        not multipliers of `weights`.
    method : {"brr", "fay", "jk1", "jkn", "bootstrap", "sdr"}, optional
        How the R replicates were made, which sets c: 1/R for "brr" and "bootstrap",
        1/(R (1 − ρ)²) for "fay", (R − 1)/R for "jk1" and 4/R for "sdr". "jkn" needs `scale`.
    rho : float, optional
        Fay's ρ, from 0 to below 1.
    scale : float or list of float, optional
        Any other c, or one for each replicate.
    lonely_psu : {"fail", "adjust", "average", "certainty"}, optional
        What a stratum with one unit adds to a variance: its distance from the mean of all units,
        the average of the other strata, or nothing. By default it is an error.
    df : int, optional
        The degrees of freedom of every domain, in place of the units less the strata that it
        reaches, or of the rank of its replicate weights less one.

    Examples
    --------
    >>> Survey("weight", strata="stratum", psu="psu")
    >>> Survey("weight", replicates="brr[0-9]*", method="fay", rho=0.5)
    """

    weights: str
    strata: str | None = None
    psu: str | None = None
    fpc: str | None = None
    replicates: str | Sequence[str] | None = None
    method: str | None = None
    rho: float | None = None
    scale: float | Sequence[float] | None = None
    lonely_psu: str | None = None
    df: int | None = None

    def __post_init__(self) -> None:
        for key in ("weights", "strata", "psu", "fpc"):
            value = getattr(self, key)
            if not (isinstance(value, str) or (value is None and key != "weights")):
                raise SpecError(
                    f"The design's `{key}` must be the name of a column, not {value!r:.40}."
                )
        if self.df is not None:
            require_count("df", self.df)
            if self.df > _MOST_DF:
                raise SpecError(
                    f"The design's `df` must be at most {_MOST_DF:,}, which already gives normal "
                    "intervals. Give fewer, or leave it out."
                )
            self._keep("df", int(self.df))
        if self.lonely_psu is not None:
            require_choice("lonely_psu", self.lonely_psu, LONELY_RULES)
        if self.replicates is None:
            self._refuse(("method", "rho", "scale"), "without `replicates`. Name their columns")
            return
        self._refuse(
            ("strata", "psu", "fpc", "lonely_psu"),
            "beside `replicates`, which already carry the design. Give one or the other",
        )
        self._check_replicates()
        self._check_method()
        self._check_scale()

    def _keep(self, key: str, value: object) -> None:
        object.__setattr__(self, key, value)

    def _refuse(self, keys: Sequence[str], reason: str) -> None:
        if given := [f"`{key}`" for key in keys if getattr(self, key) is not None]:
            raise SpecError(f"The design cannot use {listed(given)} {reason}.")

    def _check_replicates(self) -> None:
        if isinstance(self.replicates, str):
            return
        names = tuple(self.replicates) if isinstance(self.replicates, Iterable) else ()
        if len(names) < 2 or not all(isinstance(name, str) for name in names):
            raise SpecError(
                '`replicates` must be a pattern such as "brr*", or the names of two or more '
                f"columns, not {self.replicates!r:.40}."
            )
        if repeated := {name for name in names if names.count(name) > 1 or name == self.weights}:
            raise SpecError(
                f"The design names {listed(map(repr, sorted(repeated)))} twice. List each "
                "replicate once, and leave the main weight out."
            )
        self._keep("replicates", names)

    def _check_method(self) -> None:
        if self.method is None and self.scale is None:
            raise SpecError(
                f"Replicate weights need a `method`, one of {listed(map(repr, METHODS), 6)}, or a "
                "`scale`. The survey's documentation says which."
            )
        if self.method is not None:
            self._keep("method", str(self.method).lower())
            require_choice("method", self.method, METHODS)
        if self.method != "fay":
            self._refuse(("rho",), 'unless method="fay". Leave it out')
        elif self.rho is None or not (_is_number(self.rho) and 0 <= self.rho < 1):
            raise SpecError(
                f'method="fay" needs `rho`, from 0 to below 1, not {self.rho!r}. The survey\'s '
                "documentation gives it; 0.5 and 0.3 are common."
            )
        else:
            self._keep("rho", float(self.rho))

    def _check_scale(self) -> None:
        if self.scale is None:
            if self.method == "jkn":
                raise SpecError(
                    'method="jkn" needs `scale`: (n − 1) / n for each replicate, where n counts '
                    "the units of its stratum."
                )
            return
        values: list[Any] = list(self.scale) if isinstance(self.scale, Iterable) else [self.scale]
        if not (all(_is_number(value) and value >= 0 for value in values) and any(values)):
            raise SpecError(
                "`scale` must be a positive number, or one for each replicate, not "
                f"{self.scale!r:.40}."
            )
        scales = tuple(map(float, values))
        self._keep("scale", scales if isinstance(self.scale, Iterable) else scales[0])

    def scales(self, count: int) -> list[float]:
        """The c of each replicate.

        Parameters
        ----------
        count : int
            The number of replicates, R.

        Returns
        -------
        list of float
            What each squared deviation is multiplied by, in Σ_r c (θ_r − θ)².
        """
        if isinstance(self.scale, Sequence):
            if len(self.scale) != count:
                raise SpecError(
                    f"`scale` has {len(self.scale)} numbers for {count} replicates. Give one "
                    "number, or one for each."
                )
            return list(self.scale)
        multiples = {"fay": (1 - (self.rho or 0.0)) ** -2, "jk1": count - 1, "sdr": 4.0}
        return [self.scale or multiples.get(str(self.method), 1.0) / count] * count

    def as_spec(self) -> dict[str, object]:
        """The design as a spec's `[design]` table.

        Returns
        -------
        dict
            The keys that were given, so that `Survey(**design.as_spec()) == design`.
        """
        given = {key: value for key, value in asdict(self).items() if value is not None}
        return {key: list(v) if isinstance(v, tuple) else v for key, v in given.items()}


SurveyLike: TypeAlias = Survey | Mapping[str, Any]


def as_survey(design: SurveyLike) -> Survey:
    """From a `Survey`, or a dict with its keys."""
    if isinstance(design, Survey):
        return design
    if not isinstance(design, Mapping):
        raise SpecError(
            '`design` must be a Survey or a dict, such as {"weights": "w", "psu": "village"}, not '
            f"{design!r:.40}."
        )
    known = [entry.name for entry in fields(Survey)]
    for key in (key for key in design if key not in known):
        raise SpecError(
            f"A design has no key {key!r}. {suggestion(key, known)} In a spec, keys of the model "
            "go above the line [design]."
        )
    if "weights" not in design:
        raise SpecError("A design needs `weights`. If all are equal, add a column of ones.")
    return Survey(**design)
