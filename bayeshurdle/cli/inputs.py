"""The saved fits and the data files that commands are given."""

import argparse
from pathlib import Path

import pandas as pd

from bayeshurdle.cli.arguments import reading_options
from bayeshurdle.cli.job import fit_file
from bayeshurdle.data.reading import read_table
from bayeshurdle.errors import SpecError, warn
from bayeshurdle.loading import load
from bayeshurdle.messages import joined
from bayeshurdle.result import Result


def saved_fit(path: Path) -> Result:
    """From its file, or from the folder that `fit --out` wrote."""
    if not isinstance(fit := load(fit_file(path)), Result):
        raise SpecError(
            f"{path} holds a {type(fit).__name__.lower()} of several fits, which only the library "
            "can use. Open it with bayeshurdle.load."
        )
    return fit


def fit_to_use(options: argparse.Namespace) -> Result:
    """A saved fit to draw conclusions from, with a warning if it did not converge."""
    fit = saved_fit(path := options.fit)
    if not fit.converged:
        reasons = joined(" ", [f"The fit in {path} did not converge.", *fit.warnings])
        warn("not_converged", reasons)
    return fit.for_new_groups(options.new_groups) if options.new_groups else fit


def other_households(options: argparse.Namespace) -> pd.DataFrame | None:
    """The file of `--data`, or None for the fit's own households."""
    reading = reading_options(options)
    if options.data is None and reading:
        raise SpecError(f"--{next(iter(reading)).replace('_', '-')} needs --data FILE.")
    return None if options.data is None else read_table(options.data, **reading)
