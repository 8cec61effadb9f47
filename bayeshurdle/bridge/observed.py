"""A model's outcomes as an observed PyMC variable, with its density and its simulator."""

from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt

from bayeshurdle.bridge.names import distribution_name, outcome_values
from bayeshurdle.bridge.terms import household_terms
from bayeshurdle.bridge.variables import dimension, is_taken, pm
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.parameters import Values
from bayeshurdle.core.support import require_support
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.results.idata import joint_variable


@dataclass(frozen=True, eq=False)
class _Outcomes:
    """PyMC calls these with each value of `p`. For several goods, a vector of as many is first."""

    model: BoundModel
    names: tuple[str, ...]
    #: The columns to simulate from, with no gaps.
    columns: Values

    def _sample_with(self, value: Value) -> Sample:
        """The households with other outcomes. Which terms a likelihood has depends on them."""
        model, sample = self.model, self.model.rows
        try:
            [values] = pm.pytensorf.constant_fold([value])
        except pm.exceptions.NotConstantValueError:
            raise SpecError(
                "This variable has a density only at outcomes that are known when the graph is "
                "built. Give them as an array, or use bh.distributions.Hurdle."
            ) from None
        if values.shape != (shape := outcome_values(model).shape):
            raise SpecError(f"The outcomes must be shaped {shape}, not {values.shape}.")
        if np.array_equal(values, outcome_values(model)):
            return sample
        require_support(model, "amounts")
        changed = dict(
            zip(model.outcomes, values.reshape(len(sample), -1).T.astype(float), strict=True)
        )
        for column in model.schema.columns:
            if column.name in changed:
                column.checked(changed[column.name], np.array(True), sample.index)
        return model.derived(replace(sample, columns={**sample.columns, **changed}))

    def logp(self, value: Value, *parameters: Value) -> Value:
        parameters = parameters[-len(self.names) :]
        sample, family = self._sample_with(value), self.model.family
        p = {
            n: v.squeeze() if all(v.broadcastable) else v
            for n, v in zip(self.names, parameters, strict=True)
        }
        terms = household_terms(family.pieces(sample.columns), p, sample.columns, len(sample))
        return terms + family.log_jacobian(sample.columns)

    def random(self, *parameters: Array, rng: np.random.Generator, size: Value) -> Array:
        model, parameters = self.model, parameters[-len(self.names) :]
        *batch, count = np.broadcast_shapes(
            *map(np.shape, parameters), () if size is None else tuple(size)
        )
        given = [column.name for column in model.schema.columns if not column.observed]
        if count != model.nobs and given:
            raise SpecError(
                f"The regressors have {count:,} rows, but {given[0]!r} has {model.nobs:,}. For "
                "other households use model.from_pymc(idata).simulate(data)."
            )
        p = {
            name: np.broadcast_to(value, (*batch, np.shape(value)[-1])).reshape(
                -1, np.shape(value)[-1]
            )
            for name, value in zip(self.names, parameters, strict=True)
        }
        shape = int(np.prod(batch)), count
        with np.errstate(all="ignore"):  # Prior draws may overflow, and then stay infinite.
            drawn = model.family.simulate(p, self.columns, shape, rng)
        goods = [
            np.broadcast_to(drawn[name], shape).reshape(*batch, count) for name in model.outcomes
        ]
        return np.stack(goods, axis=-1) if len(goods) > 1 else goods[0].copy()


def observe(model: BoundModel, p: Values, columns: Values, household: str) -> Value:
    """Add the variable to the enclosing model."""
    data, outcomes = outcome_values(model), _Outcomes(model, tuple(p), columns)
    dims = (household,) if data.ndim == 1 else (household, dimension("good", model.outcomes))
    name, core = joint_variable(model.outcomes), "()" if data.ndim == 1 else "(g)"
    while is_taken(name):
        name += "_observed"
    tensors = [pt.as_tensor(value).astype("float64") for value in p.values()]
    # The number of households follows the regressors, so that `pm.set_data` can change it.
    rows = next(tensor for tensor in reversed(tensors) if tensor.ndim).shape[0]
    goods = [np.zeros(data.shape[1])] if data.ndim > 1 else []
    signature = ",".join([core] * len(goods) + ["()"] * len(p))
    return pm.CustomDist(
        name, *goods, *tensors, logp=outcomes.logp, random=outcomes.random,
        signature=f"{signature}->{core}", size=(rows,), observed=data, dims=dims,
        class_name=distribution_name(model.kind.__name__, model.spec.get("dist", "")),
    )  # fmt: skip
