"""A scenario beside its totals, and the difference of two. Both are taken draw by draw."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.study import labelled
from bayeshurdle.analysis.microsimulation.welfare import ALL_GOODS
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.bounds import interval
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.mixture import Mixture, Pooled
from bayeshurdle.results.rubin import Rubin

_Key: TypeAlias = tuple[Hashable, ...]
#: What a tax on several goods adds up to.
_ADDITIVE = ("revenue", "mean_tax", "tax_to_budget", "mean_burden", "burden_to_budget")
#: No policy moves these, so their differences say nothing.
_GIVEN = ("households", "mean_before", "total_before")
_MAIN = (
    *("mean_change", "relative_change", "compensating_variation"),
    *("revenue", "mean_tax", "tax_to_budget"),
)


@dataclass(frozen=True)
class _Row:
    cells: Mapping[str, float]
    draws: Array
    df: float


def _rubins_df(pool: Pooled, draws: Array) -> float:
    """From draws that come imputation after imputation, each moved out by `widening`."""
    parts = np.array_split(draws, len(pool.fits))
    if len(parts[-1]) < 2:
        return len(parts) - 1
    within = np.mean([part.var(ddof=1) for part in parts], keepdims=True)
    between = np.var([part.mean() for part in parts], ddof=1, keepdims=True) / pool.widening**2
    return float(Rubin(within, between, len(parts), pool.complete_df).df[0])


def _combined(
    source: Fit | Mixture, level: float, rows: Sequence[_Row], signs: Sequence[int]
) -> _Row:
    """A signed sum, with its interval made as a scenario's own are."""
    with np.errstate(invalid="ignore"):
        estimate = np.dot(signs, [row.cells["estimate"] for row in rows])
        draws, df = np.dot(signs, [row.draws for row in rows]), min(row.df for row in rows)
        if isinstance(source, Pooled) and source.follows_rubin:
            df = min(df, _rubins_df(source, draws))
        lower, upper = interval(np.sort(draws)[None], estimate[None], level, df)[:, 0]
        cells = {"estimate": estimate, "lower": lower, "upper": upper}
        if "se" in rows[0].cells:
            cells["se"] = draws.std(ddof=1) if df else np.nan
    return _Row(cells, draws, df)


def _keys(table: pd.DataFrame) -> list[_Key]:
    return list(table.index.to_frame().itertuples(index=False, name=None))


@dataclass(frozen=True, eq=False)
class Answer:
    """`plain` is the table of `result.scenario`, and `rows` has the totals too."""

    plain: pd.DataFrame
    rows: dict[_Key, _Row]
    combined: Callable[[Sequence[_Row], Sequence[int]], _Row]
    #: What stands for all households in place of a group's label, if there are groups.
    total: str | None

    @classmethod
    def of(
        cls,
        ask: Callable[..., pd.DataFrame],
        keywords: Mapping[str, Any],
        is_contrasted: bool,
        source: Fit | Mixture,
    ) -> "Answer":
        """`ask` is `source`'s `scenario`. Draws cost a second pass, so are taken only at need."""
        plain = ask(**keywords)
        combined = partial(_combined, source, keywords.get("level", 0.95))
        first = int(plain.index.names[0] == "good")
        width, keys, total = plain.index.nlevels - first - 1, _keys(plain), "all"
        while any(total in key[first:-1] for key in keys):
            total += "_"
        taxed = {key[:first] for key in keys if key[-1] == "revenue"}
        has_draws, rows = is_contrasted or len(taxed) > 1, {}
        for labels in [(), (total,) * width][: 1 + bool(width)]:
            # Ratios and a design's errors do not add up over groups, so the whole is run too.
            own = {**keywords, "by": None} if labels else keywords
            table = ask(**own) if labels else plain
            draws = ask(**own, summary=False) if has_draws else pd.DataFrame(columns=table.index)
            for key, cells, drawn in zip(
                _keys(table), table.to_dict("records"), draws.to_numpy(float).T, strict=True
            ):
                group = ", ".join(map(str, key[first:-1])) or "all"
                left = table.attrs.get("df", {}).get(group, np.inf)
                row = _Row(cells, drawn, 0 if np.isnan(cells["lower"]) else left)
                rows[*key[:-1], *labels, key[-1]] = row
        if first and has_draws:
            parts = defaultdict(list)
            for key in (key for key in rows if key[-1] in _ADDITIVE):
                parts[ALL_GOODS, *key[1:]].append(rows[key])
            rows |= {key: combined(own, [1] * len(own)) for key, own in parts.items()}
        return cls(plain, rows, combined, total if width else None)

    def _table(self, cells: Mapping[_Key, Mapping[str, float]]) -> pd.DataFrame:
        """Each good and each group together, with all households after the groups."""
        names = list(self.plain.index.names)
        first = int(names[0] == "good")
        goods, groups = (
            {label: place for place, label in enumerate(dict.fromkeys(key[part] for key in cells))}
            for part in (slice(first), slice(first, -1))
        )
        keys = sorted(cells, key=lambda key: (goods[key[:first]], groups[key[first:-1]]))
        index = (
            labelled(keys, names) if names[1:] else pd.Index([k[0] for k in keys], name=names[0])
        )
        table = pd.DataFrame([cells[key] for key in keys], index)
        table.attrs = self.plain.attrs | ({"total": self.total} if self.total else {})
        return table

    @property
    def table(self) -> pd.DataFrame:
        return self._table({key: row.cells for key, row in self.rows.items()})

    @property
    def totals(self) -> pd.DataFrame | None:
        """The rows that `plain` lacks."""
        known = set(_keys(self.plain))
        added = {key: row.cells for key, row in self.rows.items() if key not in known}
        return self._table(added) if added else None

    def minus(self, base: "Answer") -> pd.DataFrame:
        """In the rows that both have, with the share of the draws in which this is the larger."""
        cells = {}
        for key, own in self.rows.items():
            if key in base.rows and key[-1] not in _GIVEN:
                gap = self.combined([own, base.rows[key]], [1, -1])
                above = np.nan if np.isnan(gap.draws).any() else (gap.draws > 0).mean()
                cells[key] = {**gap.cells, "p_above_zero": above}
        return self._table(cells)


def stacked(tables: Mapping[str, pd.DataFrame], heading: str = "scenario") -> pd.DataFrame:
    """One table, although scenarios may have different groups."""
    levels = [*dict.fromkeys(name for table in tables.values() for name in table.index.names)]
    levels.sort(key=lambda name: name == "statistic")
    labels = [
        (name, *map(dict(zip(table.index.names, key, strict=True)).get, levels))
        for name, table in tables.items()
        for key in _keys(table)
    ]
    index = pd.MultiIndex.from_frame(pd.DataFrame(labels, columns=[heading, *levels], dtype=object))
    return pd.concat(tables.values(), ignore_index=True).set_axis(index)


def of_everyone(table: pd.DataFrame) -> pd.DataFrame:
    """The rows for all households, of a table with groups."""
    groups = list(range(table.index.names[0] == "good", table.index.nlevels - 1))
    return table[[key[-2] == table.attrs["total"] for key in _keys(table)]].droplevel(groups)


def by_group(table: pd.DataFrame) -> pd.DataFrame:
    """The main estimates with a row for each group: of the whole tax, if there is one."""
    wide: dict[_Key, dict[Hashable, float]] = defaultdict(dict)
    for key, estimate in zip(_keys(table), table["estimate"], strict=True):
        if key[-1] in _MAIN:
            wide[key[:-1]][key[-1]] = estimate
    taxed = [key for key in wide if "revenue" in wide[key]]
    keys = [key for key in taxed if key[0] == ALL_GOODS] or taxed or list(wide)
    return pd.DataFrame([wide[key] for key in keys], labelled(keys, table.index.names[:-1]))
