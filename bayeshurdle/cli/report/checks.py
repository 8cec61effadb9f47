"""The report's diagnostics and predictive checks."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayeshurdle.analysis import plots
from bayeshurdle.analysis.checks.predictive import predictive_check
from bayeshurdle.cli.report import averaged_checks
from bayeshurdle.cli.report.group_effects import of_small_groups
from bayeshurdle.cli.report.pictures import group_means, picture, traces
from bayeshurdle.cli.report.section import Picture, Section, attempted
from bayeshurdle.core.fronts import record_of
from bayeshurdle.inference.chain_checks import LEAST_ESS, MOST_DIVERGENT, MOST_R_HAT
from bayeshurdle.result import Result
from bayeshurdle.results.tables import Table
from bayeshurdle.storage.disclosure import Disclosure

#: Goods beyond these have their checks in the table alone.
_MOST_PICTURED = 4
#: Draws × households × goods behind one check, which keeps a large survey's report quick.
_WORK = 5_000_000
_FEWEST_REPLICAS, _MOST_REPLICAS = 200, 500
#: A check misses if the data lie this far into a tail of the replicas.
_TAIL = 0.025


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
            f"{v:,.{1 if v > 10 else 3}f}" if isinstance(v, float) else v for v in frame["value"]
        ]
        section = replace(section, table=Table(frame.assign(value=texts)), details=frame)
        if "nuts" not in fits:
            return section
        about = "The chains of the parameters that mix most slowly. They should look like noise."
        return replace(section, pictures=[picture(about, traces, record_of(fits["nuts"]))])

    text = "Whether each method finished its work, so that the estimates above can be trusted."
    return attempted(Section("diagnostics", "Diagnostics", text), fill)


def _grouped_checks(
    fit: Result, draws: int, seed: int, rule: Disclosure, only: str | None
) -> pd.DataFrame:
    """Each good has as many groups as its buyers allow. Goods with the same number share a run."""
    model = record_of(fit.model)
    counts = {
        good: averaged_checks.group_count(model.family.outcome(good, model.rows.columns), rule)
        for good in ([only] if only else model.outcomes)
    }
    tables = {
        n: predictive_check(
            record_of(fit),
            None,
            only,
            0.95,
            draws,
            seed,
            partial(averaged_checks.grouped_statistics, count=n),
        )
        for n in set(counts.values())
    }
    if len(counts) == 1:
        return tables.popitem()[1]
    return pd.concat({good: tables[n].xs(good) for good, n in counts.items()}, names=["good"])


def _pictures(
    fit: Result, good: str, checks: pd.DataFrame, draws: int, seed: int, rule: Disclosure | None
) -> Iterator[Picture]:
    about = f"How much the buyers of {good} report"
    if rule is None:
        yield picture(f"{about}.", plots.positives, fit, good, draws=draws, seed=seed)
    elif len(rows := averaged_checks.group_rows(checks, good)):
        yield picture(f"{about}, on average in equal groups.", group_means, rows, good)
    if not record_of(fit.model).family.buys(good, record_of(fit.model).rows.columns).all():
        about = f"Whether the predicted chances of buying {good} come true."
        if bins := averaged_checks.calibration_bins(record_of(fit), good, rule) if rule else 10:
            yield picture(about, plots.calibration, fit, good, bins=bins)


def checks_section(
    fit: Result, seed: int, rule: Disclosure | None, only: str | None = None
) -> Section:
    """The checks of all the outcomes, with pictures; or the table of `only` one good."""
    goods, new = fit.model.outcomes, of_small_groups(fit)
    fit = fit.for_new_groups(new) if new else fit
    draws = int(np.clip(_WORK // (fit.nobs * len(goods)), _FEWEST_REPLICAS, _MOST_REPLICAS))

    def fill(section: Section) -> Section:
        if rule is None:
            frame = fit.posterior_check(good=only, draws=draws, seed=seed)
        else:
            frame = _grouped_checks(fit, draws, seed, rule, only)
        misses = (frame["p_above"] - 0.5).abs() > 0.5 - _TAIL
        shown = frame.assign(verdict=np.where(misses, "misses", ""))
        facts = {"Replicas": str(draws), "Missed": f"{misses.sum()} of {len(frame)}"}
        facts |= {"Groups drawn anew": ", ".join(new)} if new else {}
        pictures = []
        if len(goods) > 1 and not only:
            pictures.append(
                picture("The share of zeros.", plots.zeros, fit, draws=draws, seed=seed)
            )
        for good in [] if only else goods[:_MOST_PICTURED]:
            pictures += _pictures(fit, good, frame, draws, seed, rule)
        table = Table(shown, facts=facts, formats={"p_above": ".3f"})
        alert = f"The model misses {misses.sum()} of {len(frame)} predictive checks." * bool(
            misses.any()
        )
        return replace(section, table=table, details=frame, pictures=pictures, alert=alert)

    text = (
        "The survey beside replicas drawn from the model. The model misses a feature of the data "
        "when the observed value lies outside the range that holds 95% of the replicas. By "
        "chance, even a right model misses up to one check in twenty."
    )
    return attempted(Section("checks", "Predictive checks", text), fill)
