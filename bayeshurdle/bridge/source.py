"""The ingredients of terms as variables of the enclosing PyMC model."""

import pytensor.tensor as pt

from bayeshurdle.bridge import names
from bayeshurdle.bridge.effects import add_effects
from bayeshurdle.bridge.variables import dimension, pm
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.imputation import completed
from bayeshurdle.core.parameters import LazyValues, Values
from bayeshurdle.data.sample import Sample
from bayeshurdle.maths.arrays import Array, Value


class PyMCSource:
    """`blocks` holds each scalar, and each vector of coefficients. Data become `pm.Data`."""

    def __init__(self, model: BoundModel, blocks: Values, sample: Sample, household: str) -> None:
        self._model_matrices, self._blocks, self._household = (
            model.schema.model_matrices,
            blocks,
            household,
        )
        self._effects: dict[tuple[str, int], Value] = {}
        self._titles: dict[str, str] = {}
        self._data: dict[str, Value] = {}
        for grouping in model.groupings:
            values = add_effects(grouping, blocks, sample, household)
            for effect, value in zip(grouping.effects, values, strict=True):
                self._effects[effect.place] = value
                title = f"{grouping.name}_{effect.label}_regressor"
                self._titles[f"{effect.matrix} {effect.column}"] = title

    def _datum(self, title: str, values: Array, *dims: str) -> Value:
        """Made once, though several terms may read it."""
        if title not in self._data:
            self._data[title] = pm.Data(title, names.finite(values), dims=(self._household, *dims))
        return self._data[title]

    def parameter(self, name: str) -> Value:
        return self._blocks[name]

    def product(self, name: str, x: Array) -> Value:
        if not x.shape[1]:
            return pt.zeros(len(x))
        stem, coefficients = names.stem(name), self._blocks[name]
        columns = dimension(f"{stem}_column", self._model_matrices[name].columns)
        data = self._datum(f"{stem}_regressors", x, columns)
        # PyTensor 2 rewrites a product with one column to a form that Numba fails on once pickled.
        return data[:, 0] * coefficients[0] if x.shape[1] == 1 else data @ coefficients

    def column(self, name: str, values: Array) -> Value:
        title = names.stem(self._titles.get(name, name))
        return self._datum(title, values)

    def gather(self, name: str, column: int) -> Value:
        return self._effects[name, column]


def data_of(model: BoundModel) -> dict[str, Array]:
    """The `pm.Data` that the model's linear predictors read, by name."""
    sample = completed(model, model.rows, quiet=True)
    vectors = {*model.layout.bases, *model.layout.parts}
    blocks = LazyValues(lambda name: pt.dvector() if name in vectors else pt.dscalar())
    with pm.Model(model=None) as graph:
        source = PyMCSource(model, blocks, sample, dimension("household", range(len(sample))))
        for name in names.equation_names(model):
            model.predictors.value(name, source, sample.matrices)
    return {data.name: data.get_value() for data in graph.data_vars}
