"""`bayeshurdle init`: a first spec for a data file, with its reasons as comments."""

import argparse
import re
import textwrap
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeshurdle.cli.arguments import reading_options
from bayeshurdle.cli.init_columns import Terms, column_lines, has_many_zeros, quoted
from bayeshurdle.cli.job import Job
from bayeshurdle.cli.output import Output
from bayeshurdle.cli.report.logs import is_log
from bayeshurdle.cli.toml import comment, to_toml
from bayeshurdle.data.derived_columns import DerivedColumns
from bayeshurdle.data.frames import as_numbers, get_column, refuse_rows
from bayeshurdle.data.reading import read_table
from bayeshurdle.errors import DataError, SpecError, listed
from bayeshurdle.spec import Spec

_SPEC_FILE = "spec.toml"


@dataclass
class _Draft:
    """The spec so far, and the households with the columns that it derives."""

    frame: pd.DataFrame
    terms: Terms
    lines: list[str] = field(default_factory=list)
    derived: dict[str, str] = field(default_factory=dict)
    where: str | None = None

    def add(self, about: str = "", /, **keys: Any) -> None:
        if about:
            self.lines += ["", *map(comment, textwrap.wrap(about, 98))]
        self.lines += to_toml(keys).splitlines()

    def numbers(self, name: str) -> pd.Series:
        return pd.Series(as_numbers(get_column(self.frame, name)), self.frame.index)

    def derive(self, name: str, expression: str) -> str:
        while name in self.frame.columns:
            name += "_"
        self.derived[name] = expression
        self.frame = DerivedColumns({name: expression}).learn(self.frame)
        return name

    def level(self, name: str, role: str) -> str:
        """The column of a price or the budget, in levels, since only those have elasticities."""
        values = self.numbers(name)
        self.terms.remarks[name] = f"The {role}."
        if is_log(self.frame, name) or ((values < 0).mean() > 0.1 and values.abs().max() < 25):
            self.terms.remarks[name] = f"The {role}, taken to be a log."
            bare = "budget" if role == "budget" else re.sub(r"(?i)^(log|ln)[_.]?", "", name)
            is_free = bare.isidentifier() and bare not in self.frame.columns
            name = self.derive(bare if is_free else f"{name}_level", f"np.exp({quoted(name)})")
        return name

    def term(self, name: str) -> str:
        """A price or the budget as a regressor: in logs, unless it can be zero."""
        is_positive = (values := self.numbers(name)).min() > 0
        self.terms.hold(values.map(np.log) if is_positive else values)
        return f"np.log({quoted(name)})" if is_positive else quoted(name)


def _outcome(frame: pd.DataFrame, name: str) -> pd.Series:
    values = pd.Series(as_numbers(get_column(frame, name)), frame.index)
    remedy = "If that is a code for a missing value, give it as --missing."
    refuse_rows((values < 0).to_numpy(), frame.index, f"The outcome {name!r} is negative", remedy)
    if values[values > 0].nunique() < 2:
        raise DataError(
            f"The outcome {name!r} has under two different positive values, so there is no amount "
            "to explain. Name a column of spending, quantities, counts or shares."
        )
    return values


def _amount(draft: _Draft, amounts: pd.Series) -> None:
    """The distribution of the buyers' amounts, and why."""
    top = float(amounts.max())
    if (amounts % 1 == 0).all() and amounts.min() <= 2 and amounts.median() <= 10:
        dist = "negbin" if amounts.var() > amounts.mean() - 1 else "poisson"
        draft.add("The amounts are small whole numbers, so they are counts.", dist=dist)
    elif top < 1:
        draft.add(
            'The amounts lie below 1, as shares do. If they are none, use "gamma".', dist="beta"
        )
    else:
        draft.add(
            "With the right formula, a gamma gives the right mean whatever the amounts' shape. For "
            'tails try "gengamma"; with `correlated = true`, "lognormal"; without `selection`, '
            '"tweedie".',
            dist="gamma",
        )
        if (piled := (amounts == top).sum()) >= max(10, 0.02 * len(amounts)):
            draft.add(f"{piled:,} rows hold the largest amount. If larger ones were cut to it:")
            draft.lines.append(comment(f"upper = {top!r}"))


def _hurdle(draft: _Draft, name: str, named: list[str]) -> None:
    outcome, economic = draft.terms.outcomes[name], [draft.term(column) for column in named]
    draft.terms.choose(draft.frame.drop(columns=list(draft.derived)))
    terms = " + ".join([*economic, *draft.terms.written]) or "1"
    draft.add(model="Hurdle")
    draft.add("How much buyers buy.", formula=f"{quoted(name)} ~ {terms}")
    if zeros := (outcome == 0).sum():
        draft.add(
            f"Who buys: {zeros:,} rows are zero. If those would buy at a lower price, see "
            "`corner`; if they buy only now and then, see `purchase`.",
            selection=terms if has_many_zeros(outcome) else "1",
        )
    _amount(draft, outcome[outcome > 0])


def _is_about(values: pd.Series, target: pd.Series | float) -> bool:
    return bool(((values / target - 1).abs().dropna() < 0.01).mean() > 0.99)


def _system(draft: _Draft, prices: list[str], budget: str | None) -> list[dict[str, Any]]:
    """Writes the system's own keys, and returns its goods."""
    outcomes = draft.terms.outcomes
    names, total = list(outcomes), outcomes.sum(axis=1, skipna=False)
    if _is_about(total, 100):
        names = [draft.derive(f"{name}_share", f"{quoted(name)} / 100") for name in names]
        total = total / 100
    is_share = total.max() < 1.01
    if budget is None and is_share:
        raise SpecError("These goods are budget shares. Name the total spending with --budget.")
    budget = budget or draft.derive("budget", " + ".join(map(quoted, names)))
    if (draft.numbers(budget) <= 0).any():
        draft.where = f"{quoted(budget)} > 0"
    is_complete = _is_about(total, 1 if is_share else draft.numbers(budget))
    unit = prices[-1] if prices and is_complete else None
    for column in (*prices, budget):
        draft.term(column)
    draft.terms.choose(draft.frame.drop(columns=list(draft.derived)))
    draft.add(model="DemandSystem", budget=budget, outcome="share" if is_share else "spending")
    draft.add("What shifts each good's share.", demographics=" + ".join(draft.terms.written) or "1")
    if is_complete:
        rest = f"The goods use up the budget, so the last, {names.pop()}, follows from the others."
        draft.add(f'{rest} Results call it "residual".', residual_price=unit)
    if prices:
        about = "The restrictions of consumer theory, which measures of welfare rest on."
        draft.add(about, symmetric=True, homogeneous=True if unit else None)

    def relative(column: str) -> str:
        """Ratios to one price keep expected demand homogeneous."""
        return f"np.log({quoted(column)}{f' / {quoted(unit)}' if unit else ''})"

    goods = []
    for place, name in enumerate(names):
        own, amounts = prices[place : place + 1], outcomes.iloc[:, place]
        terms = [*map(relative, [*own, budget]), *draft.terms.written]
        corner = " + ".join(terms) if has_many_zeros(amounts) else "1"
        keys = {
            "price": own[0] if own else None,
            "corner": corner if (amounts == 0).any() else None,
        }
        goods.append({"name": name, **keys, "dist": "gamma"})
    return goods


def first_spec(frame: pd.DataFrame, options: argparse.Namespace, file: str) -> str:
    names = options.outcome
    draft = _Draft(frame, Terms(pd.DataFrame({name: _outcome(frame, name) for name in names})))
    draft.terms.remarks |= dict.fromkeys(names, "A good." if names[1:] else "The outcome.")
    if options.weights is not None:
        draft.terms.remarks[options.weights] = "The survey weights."
    prices = [draft.level(name, "price") for name in options.price]
    budget = None if options.budget is None else draft.level(options.budget, "budget")
    goods = _system(draft, prices, budget) if names[1:] else []
    if not goods:
        _hurdle(draft, names[0], [*prices, *filter(None, [budget])])
    about = "Survey weights. For strata, clusters or replicate weights, add a [design] table."
    draft.add(about, weights=options.weights)
    if options.weights is None:
        draft.lines.append('# weights = "COLUMN"')
    if goods:
        about = "`corner` says who buys none. If some cannot use a good, give a flag as `owns`."
        draft.add(about, goods=goods)
    source = {"file": file, **reading_options(options), "where": draft.where}
    draft.add(data=source | {"columns": draft.derived or None})
    heading = [
        f"A first spec for {Path(file).name}. Its regressors are a guess. Choose yours, and run",
        "",
        f"  bayeshurdle fit {_SPEC_FILE} --method ml --cov robust --out results",
        "",
        f"The file has {len(frame):,} rows, and these columns:",
        *(f"  {line}" for line in column_lines(frame, draft.terms.remarks)),
    ]
    return "\n".join([*map(comment, heading), "", *draft.lines])


def _check(options: argparse.Namespace, frame: pd.DataFrame) -> None:
    if not options.outcome:
        raise SpecError(
            f"Name the outcome with --outcome. The file has {listed(frame.columns, 60)}."
        )
    named = [*options.outcome, *options.price, *filter(None, [options.budget, options.weights])]
    for name in named:
        get_column(frame, name)
        if "`" in name:
            raise DataError(f"A formula cannot hold the backtick in {name!r}. Rename that column.")
        if named.count(name) > 1:
            raise SpecError(f"The column {name!r} is named twice. Give each one role.")
    if options.outcome[1:] and len(options.price) not in (0, len(options.outcome)):
        raise SpecError(
            f"There are {len(options.outcome)} goods and {len(options.price)} prices. Give --price "
            "one for each good, in the same order, or leave it out."
        )


def run(job: Job) -> Output:
    options, path = job.options, Path(job.options.data).expanduser()
    frame = read_table(path, **reading_options(options))
    _check(options, frame)
    text = first_spec(frame, options, (path if options.out is None else path.absolute()).as_posix())
    spec = tomllib.loads(text)
    Spec.of(spec).build(frame)  # Whatever the model refuses is said now, and not at `fit`.
    return Output([text], facts={"spec": spec}, files={_SPEC_FILE: f"{text}\n".encode()})
