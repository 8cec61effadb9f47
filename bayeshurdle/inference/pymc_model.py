"""Any family as a PyMC model, built from the same graph that the engine runs."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayeshurdle import compat
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.recording import piece_graph
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.results.idata import household_labels, parameter_groups, term_dimension


def build_pymc_model(family: BoundModel, flat: bool) -> Any:
    """`<name>_std` are the free, standardised parameters; `<name>` are in the data's units."""
    pm = compat.late_import("pymc")
    layout, sample, priors = family.layout, family.rows, family.prior
    groups = parameter_groups(layout.free_names)
    dims = {name: term_dimension(name) if labels else None for name, (_, labels) in groups.items()}
    coords = {dims[name]: labels for name, (_, labels) in groups.items() if labels}
    with pm.Model(coords={**coords, "household": household_labels(sample)}) as model:
        free, order, defaults = [], [], []
        for name, (positions, _) in groups.items():
            # A group with a chosen prior gets all its density from the "priors" potential.
            is_flat = flat or any(position in priors.overrides for position in positions)
            free.append(
                pt.atleast_1d((pm.Flat if is_flat else pm.Normal)(f"{name}_std", dims=dims[name]))
            )
            order += positions
            defaults += [
                position for position in positions if is_flat and position not in priors.overrides
            ]
        u = pt.concatenate(free)[np.argsort(order)]

        def product(matrix: Array, first: int) -> Value:
            return pt.dot(matrix, u[first : first + matrix.shape[-1]])

        known = layout.resolve(product)
        for name, (positions, labels) in groups.items():
            values = pt.stack(
                [layout.parameter(position, product, known) for position in positions]
            )
            pm.Deterministic(name, values if labels else values[0], dims=dims[name])
        if priors.overrides and not flat:
            standard = -0.5 * pt.sum(u[np.array(defaults, dtype=int)] ** 2)
            pm.Potential("priors", standard + priors.chosen_log_density(product, known))
        terms = pt.zeros(len(sample))
        for piece in family.family.pieces(sample.columns):
            if piece.rows.any():
                term = piece_graph(piece, layout, known, sample, product, pt.as_tensor_variable)
                terms = pt.inc_subtensor(terms[np.flatnonzero(piece.rows)], term)
        pm.Potential("likelihood", terms * sample.weights, dims="household")
    return model
