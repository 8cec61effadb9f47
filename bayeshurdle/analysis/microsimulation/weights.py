"""Post-stratification: weights that give a sample its population's make-up."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayeshurdle.data.columns import Column
from bayeshurdle.data.frames import as_frame, refuse_rows
from bayeshurdle.data.labels import find_rows, read_labels
from bayeshurdle.errors import DataError, SpecError, listed
from bayeshurdle.messages import private

_Cell: TypeAlias = tuple[Hashable, ...]


def poststratify(
    data: Any,
    by: str | Sequence[str],
    population: Mapping[Any, Any] | pd.Series,
    *,
    within: str | Sequence[str] | None = None,
    weights: str | None = None,
) -> pd.Series:
    """Each household's weight: its cell's share of the population over its share of the sample.

    Parameters
    ----------
    data : DataFrame
        The households: a pandas or Polars table, or a dict of columns.
    by : str or list of str
        The columns that form the cells.
    population : dict or Series
        Each cell's share or count. Cells are keyed by the `within` columns and then by `by`, as
        tuples or as nested dicts.
    within : str or list of str, optional
        Columns, such as a year, within each of whose values the shares are taken.
    weights : str, optional
        A column of design weights, which are adjusted and keep their total.

    Returns
    -------
    Series
        The weights, under the index of `data`.

    Examples
    --------
    >>> poststratify({"size": [1, 1, 1, 2]}, "size", {1: 50, 2: 50}).round(2).tolist()
    [0.67, 0.67, 0.67, 2.0]
    """
    frame, outer, inner = as_frame(data), _names(within), _names(by)
    if not inner:
        raise SpecError("`by` must name the columns that form the cells.")
    names = [*outer, *inner]
    targets = _targets(population, names)
    columns = [read_labels(frame, name) for name in names]
    for column in columns:
        problem = f"Column {column.name!r} is missing"
        refuse_rows(
            column.isna().to_numpy(), frame.index, problem, "Fill it in or drop those rows."
        )
    start = np.ones(len(frame))
    if weights is not None:
        design = Column(weights, "The design weight", "non-negative")
        start = design.checked(design.read(frame), np.ones(len(frame), bool), frame.index)
        refuse_rows(np.isnan(start), frame.index, f"{weights!r} is missing", "Fill it in.")
    cells = list(targets)
    table = pd.DataFrame(dict(enumerate(column.reset_index(drop=True) for column in columns)))
    places = find_rows(pd.DataFrame(cells, dtype=object), table)
    if (places < 0).any():
        unknown = list(table[places < 0].drop_duplicates().itertuples(index=False, name=None))
        raise DataError(
            "`population` has no share for ",
            private(_cells(unknown, names)),
            ". Add it, or merge cells.",
        )
    codes, found = pd.factorize(places)
    held = dict(zip((cells[i] for i in found), np.bincount(codes, start), strict=True))
    sampled, wanted = _stratum_totals(held, len(outer)), _stratum_totals(targets, len(outer))
    empty = [
        cell
        for cell, target in targets.items()
        if target > 0 and cell[: len(outer)] in sampled and not held.get(cell)
    ]
    if empty:
        raise DataError(
            f"No household stands for {_cells(empty, names)}, so no weights can match the "
            "population. Merge that cell with another."
        )
    if not all(wanted[stratum] for stratum in sampled):
        raise SpecError("The shares in `population` sum to zero. Give positive shares or counts.")
    factors = [
        targets[cell] / wanted[cell[: len(outer)]] * sampled[cell[: len(outer)]] / (size or 1.0)
        for cell, size in held.items()
    ]
    return pd.Series(start * np.array(factors)[codes], frame.index, name="weight")


def _names(names: str | Sequence[str] | None) -> list[str]:
    return list(names) if isinstance(names, list | tuple) else [] if names is None else [str(names)]


def _cells(cells: list[_Cell], names: list[str]) -> str:
    return listed(
        " with ".join(f"{name} = {value}" for name, value in zip(names, cell, strict=True))
        for cell in cells
    )


def _flattened(population: object, prefix: _Cell) -> dict[_Cell, object]:
    if not isinstance(population, Mapping | pd.Series):
        return {prefix: population}
    cells: dict[_Cell, object] = {}
    for key, value in population.items():
        cells |= _flattened(value, prefix + (key if isinstance(key, tuple) else (key,)))
    return cells


def _targets(population: object, names: list[str]) -> dict[_Cell, float]:
    if isinstance(population, pd.Series):
        if not population.index.is_unique:
            raise SpecError("`population` lists a cell twice. Sum its shares first.")
        if len(names) > 1 and set(population.index.names) == set(names):
            population = population.reorder_levels(names)
    cells = _flattened(population, ())
    if not cells or any(len(cell) != len(names) for cell in cells):
        raise SpecError(f"`population` must map each cell, by {listed(names)}, to its share.")
    shares = pd.to_numeric(pd.Series(list(cells.values())), errors="coerce").to_numpy(float)
    if not (np.isfinite(shares) & (shares >= 0)).all():
        raise SpecError("Each share in `population` must be a finite number, zero or above.")
    return dict(zip(cells, shares, strict=True))


def _stratum_totals(cells: Mapping[_Cell, float], depth: int) -> dict[_Cell, float]:
    totals: dict[_Cell, float] = {}
    for cell, value in cells.items():
        totals[cell[:depth]] = totals.get(cell[:depth], 0.0) + value
    return totals
