"""The report's diagnostics and predictive checks."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayeshurdle.analysis import plots
from bayeshurdle.analysis.checks.predictive import Statistics, predictive_check, usual_statistics
from bayeshurdle.analysis.plots.checks.outcomes import SHARES, draw_positives, draw_zeros
from bayeshurdle.cli.report import averaged_checks
from bayeshurdle.cli.report.grid import Grid, cells
from bayeshurdle.cli.report.group_effects import of_small_groups
from bayeshurdle.cli.report.pictures import MOST_PICTURES, group_means, picture, size_for, traces
from bayeshurdle.cli.report.section import Picture, Section, attempted, not_pictured
from bayeshurdle.core.fronts import record_of
from bayeshurdle.inference.chain_checks import LEAST_ESS, MOST_DIVERGENT, MOST_R_HAT
from bayeshurdle.result import Result
from bayeshurdle.results.tables import Table
from bayeshurdle.storage.disclosure import Disclosure

#: Draws × households × goods behind one check, which keeps a large survey's report quick.
_WORK = 5_000_000
_FEWEST_REPLICAS, _MOST_REPLICAS = 200, 500
#: A check misses if the data lie this far into a tail of the replicas.
_TAIL = 0.025
_RANGE = "model, 95% of replicas"
_IMPLIED = (
    "The {} good is what the others leave of the budget. Its share_zero counts the households that "
    "leave nothing, or less. It has no pictures, and its misses are not counted."
)


def _measures(fit: Result) -> list[tuple[str, float | str, str]]:
    rows: list[tuple[str, float | str, str]] = [
        ("converged", "yes" if fit.converged else "NO", "yes")
    ]
    if fit.method == "ml" and not record_of(fit.model).family.improper:
        rows += [
            ("AIC", fit.aic, ""),
            *([] if record_of(fit.model).sampling else [("BIC", fit.bic, "")]),
        ]
    if fit.method == "nuts":
        mixing, diverging = record_of(fit).mixing, record_of(fit).sampler_stats["diverging"]
        allowed = int(MOST_DIVERGENT * diverging.size)
        rows += [
            ("largest R-hat", mixing["r_hat"].max(skipna=False), f"under {MOST_R_HAT}"),
            ("least bulk ESS", mixing["ess_bulk"].min(skipna=False), f"{LEAST_ESS} or more"),
            ("least tail ESS", mixing["ess_tail"].min(skipna=False), f"{LEAST_ESS} or more"),
            ("divergences", int(diverging.sum()), f"{allowed} or fewer" if allowed else "none"),
        ]
    return rows


def diagnostics_section(fits: dict[str, Result]) -> Section:
    def fill(section: Section) -> Section:
        rows = [(name.upper(), *row) for name, fit in fits.items() for row in _measures(fit)]
        frame = pd.DataFrame(rows, columns=["method", "measure", "value", "wanted"], dtype=object)
        frame = frame.set_index(["method", "measure"])
        texts = [
            f"{v:,.{1 if abs(v) > 10 else 3}f}" if isinstance(v, float) else v
            for v in frame["value"]
        ]
        section = replace(section, table=Table(frame.assign(value=texts)), details=frame)
        if "nuts" not in fits:
            return section
        about = (
            "The pictures are of the parameters that mix most slowly, and should look like noise."
        )
        return replace(section, pictures=traces(record_of(fits["nuts"])), notes=[about])

    text = "Whether each method finished its work, so that the estimates above can be trusted."
    return attempted(Section("diagnostics", "Diagnostics", text), fill)


def _checks(fit: Result, draws: int, seed: int, rule: Disclosure | None) -> dict[str, pd.DataFrame]:
    """By good, with the quantiles that pictures need. One set of replicas serves them all."""
    model = record_of(fit.model)
    implied = [] if model.family.improper else model.family.implied_goods()
    goods = [*model.outcomes, *implied]
    statistics: Statistics = partial(usual_statistics, shares=SHARES)
    if rule:  # Each good has as many groups as its buyers allow.
        outcomes = {good: model.family.outcome(good, model.rows.columns) for good in goods}
        counts = {good: averaged_checks.group_count(y, rule) for good, y in outcomes.items()}
        statistics = partial(averaged_checks.grouped_statistics, counts={*counts.values()})
    table = predictive_check(
        record_of(fit), None, None, 0.95, draws, seed, statistics, True, implied
    )
    tables = {good: table.xs(good) if len(goods) > 1 else table for good in goods}
    if rule:
        return {good: averaged_checks.own_rows(own, counts[good]) for good, own in tables.items()}
    return tables


def _pictures(
    fit: Result, good: str, checks: pd.DataFrame, rule: Disclosure | None
) -> Iterator[Picture | str]:
    """A good's pictures, or for each the note on why it is missing."""
    model, about = record_of(fit.model), f"How much the buyers of {good} report"
    if rule is None:
        plot = partial(draw_positives, checks.loc[SHARES], good, _RANGE, True)
        yield picture(f"{about}.", plot)
    elif len(rows := checks[checks.index.str.startswith("mean_of_")]):
        yield picture(f"{about}, on average in equal groups.", partial(group_means, rows, good))
    else:
        yield from not_pictured([f"the amounts of {good}"], "too few people buy it")
    subject = [f"the chances of buying {good}"]
    if model.family.buys(good, model.rows.columns).all():
        yield from not_pictured(subject, "every household buys it")
    elif bins := averaged_checks.calibration_bins(record_of(fit), good, rule) if rule else 10:
        about = f"Whether the predicted chances of buying {good} come true."
        yield picture(about, partial(plots.calibration, fit, good, bins=bins))
    else:
        yield from not_pictured(subject, "there are too few people")


def _grid(frames: dict[str, pd.DataFrame]) -> Grid:
    """Statistics by goods: what was observed, over the range of the replicas."""
    found, marked = {}, []
    for good, frame in frames.items():
        for name, missed in _misses(frame).items():
            row = frame.loc[[name]]
            observed, *interval = cells(row.assign(estimate=row["observed"]))[0]
            found[str(name), good] = (observed, *interval, *["misses"] * missed)
            marked += [(str(name), good)] * missed
    return Grid(
        "What was observed, with the range of the replicas beneath", "statistic", found, marked
    )


def _misses(frame: pd.DataFrame) -> pd.Series:
    return (frame["p_above"] - 0.5).abs() > 0.5 - _TAIL


def checks_section(fit: Result, seed: int, rule: Disclosure | None) -> Section:
    goods, new = fit.model.outcomes, of_small_groups(fit)
    fit = fit.for_new_groups(new) if new else fit
    draws = int(np.clip(_WORK // (fit.nobs * len(goods)), _FEWEST_REPLICAS, _MOST_REPLICAS))

    def fill(section: Section) -> Section:
        tables = _checks(fit, draws, seed, rule)
        frames = {good: own[~own.index.isin(SHARES)] for good, own in tables.items()}
        frame = pd.concat({good: frames[good] for good in goods}, names=["good"])
        drawn: list[Picture | str] = []
        if len(goods) > 1:
            zeros = frame.xs("share_zero", level="statistic")
            plot = partial(draw_zeros, zeros, "share of zeros", "good", _RANGE)
            drawn.append(picture("The share of zeros.", plot, size_for(rows=len(goods))))
        for good in goods[:MOST_PICTURES]:
            drawn += _pictures(fit, good, tables[good], rule)
        drawn += not_pictured(goods[MOST_PICTURES:], "their checks are in the table")
        implied = [good for good in frames if good not in goods]
        frame, misses = frame if len(goods) > 1 else frames[goods[0]], _misses(frame).sum()
        facts = {"Replicas": str(draws), "Missed": f"{misses} of {len(frame)}"}
        facts |= {"Groups drawn anew": ", ".join(new)} if new else {}
        return replace(
            section,
            table=Table(frame, facts=facts, formats={"p_above": ".3f"}),
            grids=[_grid(frames)],
            pictures=[own for own in drawn if isinstance(own, Picture)],
            notes=[*map(_IMPLIED.format, implied), *(own for own in drawn if isinstance(own, str))],
            alert=f"The model misses {misses} of {len(frame)} predictive checks." * bool(misses),
            further={f"{good}_checks": frames[good] for good in implied},
        )

    text = (
        "The survey beside replicas drawn from the model. The model misses a feature of the data "
        "when the observed value lies outside the range that holds 95% of the replicas. By "
        "chance, even a right model misses up to one check in twenty."
    )
    return attempted(Section("checks", "Predictive checks", text), fill)
