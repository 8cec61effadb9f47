"""The MDCEV family's declaration: its checks, likelihood and predictions."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import cast

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.family import Family, Piece, Prediction
from bayeshurdle.core.parameters import Block, Values
from bayeshurdle.core.predictors import Predictors
from bayeshurdle.data.columns import Column
from bayeshurdle.data.frames import refuse_rows
from bayeshurdle.data.model_matrix import Equation
from bayeshurdle.data.sample import Sample, Schema
from bayeshurdle.errors import DataError, SpecError, listed
from bayeshurdle.families.mdcev import budgets, many_goods, predictions, two_goods
from bayeshurdle.families.mdcev.cautions import MDCEVAdvice, cost_variation, refuse_idle_attributes
from bayeshurdle.families.mdcev.consumers import Consumers
from bayeshurdle.families.mdcev.goods import (
    SCEDASTIC,
    Good,
    Structure,
    key,
    ownership_name,
    taste_name,
)
from bayeshurdle.families.mdcev.one_good import OneGood
from bayeshurdle.families.mdcev.parameters import parameters
from bayeshurdle.maths.arrays import Array, Value


class MDCEVFamily(Family):
    """With `drops`, impossible rows are left out instead of refused."""

    def __init__(self, structure: Structure, drops: bool) -> None:
        self.structure, self._drops = structure, drops
        self.matches_moments = structure.is_sharp
        # Without an outside good, the likelihood has a heap where one good takes the whole budget.
        self.is_capped = not structure.has_outside
        self._refuse_outcomes_as_inputs()

    def _refuse_outcomes_as_inputs(self) -> None:
        parts = tuple(term.regressors for term in Predictors.of(self.equations()).terms)
        inputs = Schema(tuple(self.columns()), parts, None).variables
        for name in set(self.outcomes).intersection(inputs):
            raise SpecError(
                f"Column {name!r} cannot be both a quantity and a price, budget or trait: the "
                "model chooses all quantities together."
            )

    @property
    def outcomes(self) -> list[str]:
        return [good.name for good in self.structure.goods]

    def columns(self) -> Sequence[Column]:
        return budgets.columns(self.structure)

    def equations(self) -> Sequence[Equation]:
        structure, found = self.structure, []
        readers = partial(budgets.can_afford, structure) if structure.has_fixed_cost else None
        for good in structure.goods:
            # All goods share one term, so the traits of one that is not available must be numbers.
            own = partial(Equation, where=good.available, zero_where_unused=True, read_by=readers)
            if structure.has_taste_equation(good):
                found.append(own(taste_name(good), good.taste, not structure.is_base(good)))
            if good.ownership is not None:
                found.append(own(ownership_name(good), good.ownership))
        if structure.scedastic is not None:
            found.append(Equation(SCEDASTIC, structure.scedastic, False, read_by=readers))
        return found

    def excluded(self, d: Values) -> Mapping[str, Array]:
        faults = budgets.faults(self.structure, d, len(d[self.outcomes[0]])) if self._drops else {}
        return {fault.removesuffix(","): rows for fault, rows in faults.items()}

    def _refuse_faults(self, sample: Sample, remedy: str) -> None:
        for fault, rows in budgets.faults(self.structure, sample.columns, len(sample)).items():
            refuse_rows(rows, sample.index, fault[0].upper() + fault[1:], remedy)

    def check(self, sample: Sample) -> None:
        self._refuse_faults(
            sample, 'Check the values and their units, or pass invalid="drop" to leave them out.'
        )
        d = sample.columns
        if unused := [name for name in self.outcomes if not (d[name] > 0).any()]:
            raise DataError(
                f"Nobody consumes {listed(unused, 12)}, so no taste can be estimated. Leave "
                f"{'that good' if len(unused) == 1 else 'those goods'} out."
            )
        refuse_idle_attributes(self.structure, sample)

    def measure(self, sample: Sample) -> dict[str, float]:
        return cost_variation(self.structure, sample)

    def derive(self, sample: Sample) -> Mapping[str, Array]:
        self._refuse_faults(sample, "Correct or remove those rows.")
        return budgets.derive(self.structure, sample.columns, len(sample))

    def parameters(self, sample: Sample) -> Sequence[Block]:
        return parameters(self.structure, sample.columns)

    def pieces(self, d: Values, below_minimum: float = -np.inf) -> Sequence[Piece]:
        structure, goods = self.structure, self.structure.goods
        if len(goods) > 1 and not structure.is_pair:
            everybody = np.ones(len(d[budgets.BUDGET]), bool)
            return [Piece(everybody, partial(many_goods.log_likelihood, structure))]

        def owner(good: Good, p: Values, d: Values) -> Value:
            return OneGood(structure, p, d, good).log_density(below_minimum)

        def abstainer(good: Good, p: Values, d: Values) -> Value:
            return OneGood(structure, p, d, good).log_zero()

        found = two_goods.pieces(structure, d) if structure.is_pair else []
        choices = np.sum([d[key(budgets.OPEN, good)] for good in goods], axis=0)
        for good in goods:
            alone, uses = d[key(budgets.OPEN, good)] & (choices == 1), d[key(budgets.USED, good)]
            found.append(Piece(alone & uses, partial(owner, good)))
            found.append(Piece(alone & ~uses, partial(abstainer, good)))
        return found

    def predictions(self, good: str) -> Mapping[str, Prediction]:
        structure = self.structure
        record = structure.goods[self.outcomes.index(good)]
        names = (*predictions.NAMES, *(predictions.PAIR_NAMES if structure.is_pair else ()))
        return {what: partial(predictions.predict, structure, record, what) for what in names}

    def simulate(
        self, p: Values, d: Values, shape: tuple[int, int], rng: np.random.Generator
    ) -> Mapping[str, Array]:
        if len(self.outcomes) == 1:
            return {self.outcomes[0]: OneGood(self.structure, p, d).draw(shape, rng)}
        consumers = Consumers.of(self.structure, p, d, shape)
        if self.structure.is_pair:
            quantities = two_goods.draw(consumers, two_goods.noise_of(p, shape), rng)
        else:
            shocks = rng.gumbel(size=(1 + len(self.outcomes), len(consumers)))
            quantities = consumers.shocked(shocks).bundle()
        return dict(zip(self.outcomes, quantities.reshape(-1, *shape), strict=True))

    def has_costly_means(self) -> bool:
        return True

    @property
    def advice(self) -> MDCEVAdvice:
        return MDCEVAdvice(self.structure, self.constants)


def structure_of(model: BoundModel) -> Structure:
    """The goods and profile of a model that is known to be an MDCEV."""
    return cast(MDCEVFamily, model.family).structure
