"""The family that mixes latent classes of any other."""

import copy
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce, wraps
from itertools import groupby
from typing import Literal, Self, TypeVar

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayeshurdle.core.advice import Advice, Misfit
from bayeshurdle.core.arrangement import covers
from bayeshurdle.core.classes import Classes
from bayeshurdle.core.family import Family, Piece, Prediction
from bayeshurdle.core.groups import group_key
from bayeshurdle.core.parameters import Anchor, Block, Coefficients, Correlation, Values, anchored
from bayeshurdle.core.scope import Scope, row_totals, with_summand
from bayeshurdle.core.terms import terms_of
from bayeshurdle.data.columns import Column
from bayeshurdle.data.labels import group_codes
from bayeshurdle.data.model_matrix import Equation, member
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError, listed
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import Diagnostic, keyword

_OF_MEMBERSHIP = re.compile(r"(\w+\[)?membership\[\d+[],]")
_Given = TypeVar("_Given")
#: Of a class's log odds. A share is then between 5% and 95% with a prior probability of 0.95.
_MEMBERSHIP_SCALE = 1.5
_UNIFORMS = "the uniforms that pick the person's class"
_Simulator = Callable[..., Mapping[str, Array]]


def _keeps(equation: str, shared: Collection[str], is_shared: bool, column: str) -> bool:
    return any(covers(key, member(equation, column)) for key in shared) == is_shared


def _mean(anchors: Sequence[Anchor], p: Values) -> Value:
    return sum(anchored(anchor, p) for anchor in anchors) / len(anchors)


def _common(copies: Sequence[Block]) -> Block:
    """One block for all classes. Its prior reads each alike, so that their labels do not matter."""
    anchors: dict[str, Value] = {
        key: partial(_mean, [getattr(own, key) for own in copies])
        for key in ("location", "prior_scale")
        if callable(getattr(copies[0], key))
    }
    return replace(copies[0], **anchors)


def _less(block: Block, slopes: str) -> Block:
    """The part of an equation that has its intercept, centred beside the part `slopes`."""
    return replace(block, location=lambda p: anchored(block.location, p) - p[slopes])


class ClassFamily(Family):
    """f(y) = Σ P(c) f(y | θ_c). With `by`, `pieces` are those of a person with one row."""

    #: If set, `pieces` give log P(c) f(y | θ_c) for this class alone, counted from zero.
    _only: int | None = None

    def __init__(self, inner: Family, classes: Classes) -> None:
        self.inner, self.classes = inner, classes
        self.improper, self.matches_moments = inner.improper, inner.matches_moments
        self.is_discrete, self.is_capped = inner.is_discrete, inner.is_capped
        self.is_bracketed = inner.is_bracketed
        shared = tuple(classes.shared)
        split = tuple(
            own.name
            for own in inner.equations()
            if not any(covers(key, own.name) for key in shared)
            and any(covers(own.name, key) for key in shared)
        )
        self.scopes = [Scope(f"class{1 + c}:", shared, split) for c in range(classes.count)]
        equations = "|".join(re.escape(own.name) for own in inner.equations())
        # A term's parameter holds its equation's name, as in smooth_sd[class2:amount,x].
        self._own = re.compile(rf"^(\w+\[(?=class\d+:(?:{equations})[], ]))?class(\d+):")
        #: The equations of the log odds against the first class.
        self.memberships = [f"membership[{c}]" for c in range(2, classes.count + 1)]

    def with_constants(self, constants: Mapping[str, float]) -> Self:
        other = super().with_constants(constants)
        other.inner = self.inner.with_constants(constants)
        return other

    def joint(self, place: int) -> Self:
        """The family whose likelihood is that of the outcome and of being in one class."""
        other = copy.copy(self)
        other._only = place
        return other

    def by_class(self, given: Mapping[str, _Given]) -> list[dict[str, _Given]]:
        """What is shared, and then each class's own, under the names of the inner family.

        The parameters of membership are in none.
        """
        found = [dict[str, _Given]() for _ in range(1 + self.classes.count)]
        for name, value in given.items():
            if match := self._own.match(name):
                found[int(match[2])][self._own.sub(r"\1", name)] = value
            elif not _OF_MEMBERSHIP.match(name):
                found[0][name] = value
        return found

    # The declaration.

    def _shares_level(self, equation: str) -> bool:
        return _keeps(equation, self.classes.shared, True, "Intercept")

    def _parts(self, inner: Equation) -> list[Equation]:
        """An equation that is shared in part is the sum of a common one and the class's own."""
        if inner.name not in self.scopes[0].split:
            return list(dict.fromkeys(scope.equation(inner) for scope in self.scopes))
        common, own = (
            replace(
                inner,
                intercept=inner.intercept and is_shared == self._shares_level(inner.name),
                keeps=partial(_keeps, inner.name, self.classes.shared, is_shared),
            )
            for is_shared in (True, False)
        )
        common = replace(common, formula=terms_of(inner)[0].regressors.formula)
        return [*(scope.equation(own) for scope in self.scopes), common]

    def equations(self) -> Sequence[Equation]:
        parts = (part for own in self.inner.equations() for part in self._parts(own))
        return [*parts, *(Equation(name, self.classes.membership) for name in self.memberships)]

    def _split_blocks(self, inner: Block) -> list[Block]:
        own = [scope.block(inner) for scope in self.scopes]
        if self._shares_level(inner.name):
            return [*own, replace(_common([_less(b, b.name) for b in own]), name=inner.name)]
        return [replace(_common(own), name=inner.name), *(_less(b, inner.name) for b in own)]

    def parameters(self, sample: Sample) -> Sequence[Block]:
        first = self.scopes[0]
        inner, blocks = self.inner.parameters(first.sample(sample)), list[Block]()

        def kind(block: Block) -> str:
            name = block.name
            return "split" if name in first.split else "own" * (first.name(name) != name)

        rhos = [block for block in inner if isinstance(block, Correlation)]
        if len(set(map(kind, rhos))) > 1:
            raise SpecError(
                f"`shared` has only some of {listed(rho.name for rho in rhos)}, which bound each "
                "other. Share all of them, or none."
            )
        for own, group in groupby(inner, kind):
            run = list(group)
            if own == "own":
                blocks += [scope.block(block) for scope in self.scopes for block in run]
            elif own == "split":
                blocks += [part for block in run for part in self._split_blocks(block)]
            else:
                blocks += [_common([scope.block(block) for scope in self.scopes]) for block in run]
        odds = (Coefficients(name, prior_scale=_MEMBERSHIP_SCALE) for name in self.memberships)
        return [*blocks, *odds]

    @property
    def person_key(self) -> str | None:
        """The entry of `d` that numbers the people of `by`."""
        return None if self.classes.by is None else group_key(self.classes.by)

    def derive(self, sample: Sample) -> Mapping[str, Array]:
        derived = dict(self.inner.derive(self.scopes[0].sample(sample)))
        if (by := self.classes.by) is not None:
            derived[group_key(by)] = group_codes(pd.Index([]), sample.frame, [by])
        return derived

    # The likelihood.

    def log_shares(self, p: Values) -> list[Value]:
        """log P(c), for each class."""
        odds = [0.0, *(p[name] for name in self.memberships)]
        total = reduce(ops.logaddexp, odds)
        return [own - total for own in odds]

    def _joint_pieces(self, place: int, d: Values) -> list[Piece]:
        once = np.ones(len(d[self.outcomes[0]]), bool)
        if (key := self.person_key) is not None:
            once[:] = False
            once[np.unique(d[key], return_index=True)[1]] = True
        scoped = self.scopes[place].function
        pieces = [Piece(own.rows, scoped(own.loglik)) for own in self.inner.pieces(d)]
        return with_summand(pieces, Piece(once, lambda p, _: self.log_shares(p)[place]))

    def pieces(self, d: Values) -> Sequence[Piece]:
        if self._only is not None:
            return self._joint_pieces(self._only, d)

        def loglik(inner: Piece, p: Values, d: Values) -> Value:
            pairs = zip(self.scopes, self.log_shares(p), strict=True)
            return reduce(ops.logaddexp, (inner.loglik(s.values(p), d) + x for s, x in pairs))

        return [Piece(own.rows, partial(loglik, own)) for own in row_totals(self.inner.pieces(d))]

    def terms(self, total: Callable[[Sequence[Piece]], Value], d: Values) -> Value:
        if (key := self.person_key) is None:
            return total(self.pieces(d))
        _, codes, sizes = np.unique(d[key], return_inverse=True, return_counts=True)
        people = pt.zeros(len(sizes))[codes]
        each = [people.inc(total(self._joint_pieces(c, d))) for c in range(self.classes.count)]
        return (reduce(ops.logaddexp, each) / sizes)[codes]

    # Predictions and simulation.

    def _mixed(self, own: Mapping[str, Prediction], what: str) -> Prediction:
        given = self.inner.given(what)

        @wraps(own[what])
        def mixed(p: Values, d: Values, **options: object) -> Value:
            if given == "rank":
                raise SpecError(
                    keyword("what", what), " is not an average over latent classes. Use "
                    "quantiles() for the population, or for_class() for one class.",
                )  # fmt: skip
            total, mass = 0.0, 0.0
            for scope, log_share in zip(self.scopes, self.log_shares(p), strict=True):
                at, weight = scope.values(p), np.exp(log_share)
                if given != "nothing":  # Never quite zero, so that the plain average remains.
                    chance = own["p_positive"](at, d)
                    weight = weight * ((chance if given == "buying" else 1 - chance) + 1e-280)
                total, mass = total + weight * own[what](at, d, **options), mass + weight
            return total / mass

        return mixed

    def predictions(self, good: str) -> Mapping[str, Prediction]:
        def share(place: int) -> Prediction:
            return lambda p, d: np.exp(self.log_shares(p)[place])

        own = self.inner.predictions(good)
        shares = {f"p_class{1 + c}": share(c) for c in range(self.classes.count)}
        return {what: self._mixed(own, what) for what in own} | shares

    def shared_draws(self, d: Values, draws: int, rng: np.random.Generator) -> Mapping[str, Array]:
        if (key := self.person_key) is None:
            return {}
        return {_UNIFORMS: rng.random((d[key].max() + 1, draws), np.float32)[d[key]]}

    def _drawn(
        self,
        one: _Simulator,
        p: Values,
        d: Values,
        shape: tuple[int, int],
        rng: np.random.Generator,
    ) -> Mapping[str, Array]:
        """Every class is simulated, so that the count of random numbers is always the same."""
        left = d[_UNIFORMS].T if _UNIFORMS in d else rng.random(shape)
        drawn = dict(one(self.scopes[0].values(p), d, shape, rng))
        for scope, log_share in zip(self.scopes[1:], self.log_shares(p), strict=False):
            left = left - np.exp(log_share)
            for name, values in one(scope.values(p), d, shape, rng).items():
                drawn[name] = np.where(left >= 0, values, drawn[name])
        return drawn

    def simulate(
        self, p: Values, d: Values, shape: tuple[int, int], rng: np.random.Generator
    ) -> Mapping[str, Array]:
        return self._drawn(self.inner.simulate, p, d, shape, rng)

    def usual_simulator(self) -> _Simulator:
        def means(p: Values, d: Values, *_: object) -> Mapping[str, Array]:
            goods = [*self.outcomes, *self.implied_goods()]
            return {good: self.inner.predictions(good)["mean"](p, d) for good in goods}

        return partial(self._drawn, self.inner.usual_simulator() or means)

    @property
    def advice(self) -> Advice:
        return _ClassAdvice(self.inner.advice, self.classes, self.scopes)

    # What classes leave as it is.

    @property
    def outcomes(self) -> list[str]:
        return self.inner.outcomes

    def columns(self) -> Sequence[Column]:
        return self.inner.columns()

    def excluded(self, d: Values) -> Mapping[str, Array]:
        return self.inner.excluded(d)

    def check(self, sample: Sample) -> None:
        self.inner.check(self.scopes[0].sample(sample))

    def measure(self, sample: Sample) -> dict[str, float]:
        return self.inner.measure(self.scopes[0].sample(sample))

    def start(self, sample: Sample) -> Mapping[str, float]:
        values = self.inner.start(self.scopes[0].sample(sample)).items()
        return {scope.name(name): value for scope in self.scopes for name, value in values}

    def log_jacobian(self, d: Values) -> Value:
        return self.inner.log_jacobian(d)

    def implied_goods(self) -> list[str]:
        return self.inner.implied_goods()

    def outcome(self, good: str, d: Values) -> Array:
        return self.inner.outcome(good, d)

    def bracket(self, good: str, d: Values) -> tuple[Array, Array]:
        return self.inner.bracket(good, d)

    def also_explained(self) -> list[str]:
        return self.inner.also_explained()

    def lower_limit(self, d: Values) -> Value:
        return self.inner.lower_limit(d)

    def upper_limit(self, d: Values) -> Value:
        return self.inner.upper_limit(d)

    def buys(self, good: str, d: Values) -> Array:
        return self.inner.buys(good, d)

    def has_costly_means(self) -> bool:
        return self.inner.has_costly_means()

    def given(self, what: str) -> Literal["nothing", "buying", "zero", "rank"]:
        return self.inner.given(what)


@dataclass(frozen=True)
class _ClassAdvice(Advice):
    inner: Advice
    classes: Classes
    scopes: Sequence[Scope]

    def form(self) -> str:
        by = f" by {self.classes.by}" if self.classes.by else ""
        return "; ".join(filter(None, [self.inner.form(), f"{self.classes.count} classes{by}"]))

    def story(self) -> str:
        who = "household" if self.classes.by is None else self.classes.by
        mixed = f"Each {who} is in one of {self.classes.count} classes, which the data do not show."
        return f"{self.inner.story()} {mixed} Each class has parameters of its own.".strip()

    def notes(self) -> Sequence[str]:
        note = "membership[c,...] are the log odds of class c against class 1."
        return [*self.inner.notes(), note]

    def warnings(self, p: Values, sample: Sample) -> Sequence[Diagnostic]:
        each = [self.inner.warnings(own.values(p), own.sample(sample)) for own in self.scopes]
        common = [text for text in each[0] if all(text in others for others in each)]
        return common + [
            text.after(f"Class {number}: ")
            for number, found in enumerate(each, 1)
            for text in found
            if text not in common
        ]

    def about_changes(self, variables: Collection[str]) -> Sequence[Diagnostic]:
        return self.inner.about_changes(variables)

    def why_unbounded(self, p: Values, sample: Sample) -> str | None:
        reasons = (self.inner.why_unbounded(s.values(p), s.sample(sample)) for s in self.scopes)
        return next(filter(None, reasons), None)

    def why_infinite(self, what: str, p: Values) -> str | None:
        reasons = (self.inner.why_infinite(what, scope.values(p)) for scope in self.scopes)
        return next(filter(None, reasons), None)

    def why_no_welfare(self) -> str | None:
        return self.inner.why_no_welfare() or (
            "Each latent class has preferences of its own. Ask for one, with for_class()."
        )

    def remedy(self, misfit: Misfit) -> str:
        return self.inner.remedy(misfit)

    def disclosures(self) -> Sequence[Diagnostic]:
        return self.inner.disclosures()
