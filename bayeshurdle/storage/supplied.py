"""Terms that were added in PyMC. A file holds no code, so it keeps their values instead."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.supplied import DrawNumbers, SuppliedTerm, with_terms
from bayeshurdle.errors import warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.draws import Draws
from bayeshurdle.results.fit import Fit
from bayeshurdle.storage.netcdf import MOST_NUMBERS, Group, SavedFile

ADDED_GROUP = "added_terms"


def encode_supplied(fit: Fit, data: bool) -> tuple[list[dict[str, Any]], Group]:
    """The header's entries and the values by draw and household, which are microdata."""
    sample, count = fit.model.stored_rows, fit.chains[..., 0].size
    entries, arrays = [], {}
    for number, term in enumerate(fit.model.predictors.supplied):
        assert isinstance(term, SuppliedTerm)
        subject = f"A file holds no code, so of the term added to {term.equation} it keeps "
        entries.append({"equation": term.equation, "hyperparameters": term.hyperparameters})
        x = sample.matrices[term.name] if data and sample is not None else np.empty((0, 0))
        if not len(x) or term.is_lost or (count + 1) * len(x) > MOST_NUMBERS:
            warn(
                "added_term_not_saved",
                f"{subject}only the hyperparameters. The loaded result has its estimates and "
                "draws, but cannot predict.",
            )
            continue
        values = np.broadcast_to(term.value(Draws.of(fit, count).source, x), (count, len(x)))
        entries[-1]["values"] = name = f"term_{number}"
        arrays[name] = ("draw", "row"), values.astype(np.float32)
        if not term.is_held:
            warn(
                "added_term_not_saved",
                f"{subject}the hyperparameters, and the values for the model's own households. "
                "The loaded result holds those fixed in scenarios and elasticities.",
            )
    return entries, arrays


def decode_supplied(
    file: SavedFile, model: BoundModel, names: Sequence[str], chains: Array
) -> BoundModel:
    """The model with the file's added terms, if it has any. `names` are those of the `chains`."""
    if not (entries := file.header.get("added_terms")):
        return model
    numbers, terms = DrawNumbers(dict(zip(names, np.concatenate(chains).T, strict=True))), []
    for entry in entries:
        values = np.empty((len(numbers), 0))
        if "values" in entry:
            values = file.array(ADDED_GROUP, entry["values"])
            if values.shape != (len(numbers) - 1, model.nobs):
                raise ValueError("there is a fault in its added terms")
            values = np.vstack([values, values.mean(axis=0)])
        if entry["equation"] not in model.predictors or set(entry["hyperparameters"]) - set(names):
            raise ValueError("there is a fault in its added terms")
        terms.append(
            SuppliedTerm.of(entry["equation"], [], entry["hyperparameters"], numbers, values)
        )
    return with_terms(model, terms)
