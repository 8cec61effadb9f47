"""The saved fits and the data files that commands are given."""

import argparse
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from bayeshurdle.cli.arguments import reading_options
from bayeshurdle.cli.job import fit_file
from bayeshurdle.core.fronts import Front, record_of
from bayeshurdle.data.reading import read_table
from bayeshurdle.errors import SpecError, require_choice, warn
from bayeshurdle.loading import load
from bayeshurdle.messages import joined
from bayeshurdle.mixture import Pool, Stack
from bayeshurdle.result import Result
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.mixture import Mixture

Saved: TypeAlias = Result | Stack | Pool


def saved_fit(path: Path) -> Result:
    """A single fit, from its file or from the folder that `fit --out` wrote."""
    if not isinstance(fit := load(fit_file(path)), Result):
        raise SpecError(
            f"{path} holds a {type(fit).__name__.lower()} of several fits, which can predict and "
            "simulate but cannot be ranked. Give single fits."
        )
    return fit


def source_of(fit: Front[Fit | Mixture]) -> Fit | Mixture:
    return record_of(fit)


def first_fit(fit: Saved) -> Result:
    """One whose households are those that `fit` answers for."""
    return fit if isinstance(fit, Result) else next(iter(fit.results.values()))


def _for_new_groups(fit: Saved, groupings: list[str]) -> Saved:
    if isinstance(fit, Result):
        return fit.for_new_groups(groupings)
    mixture, fits = record_of(fit), {}
    known = {name: [own.name for own in f.model.groupings] for name, f in mixture.fits.items()}
    for grouping in groupings:
        require_choice("grouping", grouping, [*dict.fromkeys(chain(*known.values()))])
    for name, result in fit.results.items():
        own = [grouping for grouping in groupings if grouping in known[name]]
        fits[name] = record_of(result.for_new_groups(own) if own else result)
    return type(fit)(replace(mixture, fits=fits))  # type: ignore[arg-type]


def fit_to_use(options: argparse.Namespace) -> Saved:
    """A saved fit to draw conclusions from, with a warning if it did not converge."""
    fit = load(fit_file(path := options.fit))
    if not fit.converged:
        reasons = joined(" ", [f"The fit in {path} did not converge.", *fit.warnings])
        warn("not_converged", reasons)
    return _for_new_groups(fit, options.new_groups) if options.new_groups else fit


def other_households(options: argparse.Namespace) -> pd.DataFrame | None:
    """The file of `--data`, or None for the fit's own households."""
    reading = reading_options(options)
    if options.data is None and reading:
        raise SpecError(f"--{next(iter(reading)).replace('_', '-')} needs --data FILE.")
    return None if options.data is None else read_table(options.data, **reading)
