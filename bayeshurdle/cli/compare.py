"""`bayeshurdle compare`: saved fits of the same households, with the best first."""

from pathlib import Path

import pandas as pd

from bayeshurdle.analysis.comparison.ranking import CLASSICAL, CRITERIA, compare
from bayeshurdle.cli.arguments import given
from bayeshurdle.cli.folder import FIT_FILE
from bayeshurdle.cli.inputs import saved_fit
from bayeshurdle.cli.job import Job
from bayeshurdle.cli.output import Output
from bayeshurdle.errors import SpecError
from bayeshurdle.results.tables import Table


def ranking_table(frame: pd.DataFrame, subject: str) -> Table:
    """A table from `compare`, with what it takes to read it."""
    ic, numbers = frame.attrs["ic"], frame.drop(columns="warning")
    note = (
        f"{'Lower ' + ic if ic in CLASSICAL else 'Higher elpd'} is better. A difference within "
        "two of its standard errors (dse) is noise. zeros_diff and amounts_diff say where it "
        "comes from."
    )
    formats = dict.fromkeys(numbers, ".1f") | {"weight": ".2f"}
    title = f"{subject}, ranked by {CRITERIA[ic]}"
    return Table(
        numbers, title, {}, frame.attrs["warnings"], [note, *frame.attrs.get("notes", ())], formats
    )


def _names(paths: list[Path]) -> list[str]:
    """The shortest names that tell the fits apart."""
    short = [path.parent.name or "fit" if path.name == FIT_FILE else path.stem for path in paths]
    for names in (short, [str(path) for path in paths]):
        if len(set(names)) == len(paths):
            return names
    raise SpecError("The same fit is named twice. Give each once.")


def run(job: Job) -> Output:
    options = job.options
    job.will_write(["comparison.csv"])
    if len(options.fits) < 2:
        raise SpecError("Give two or more saved fits to compare.")
    fits = dict(zip(_names(options.fits), map(saved_fit, options.fits), strict=True))
    choices = given(options, "ic", "cluster", "folds", "refit", "seed")
    table = compare(fits, **choices, progress=job.messages.bars)
    subject = f"Models of {', '.join(next(iter(fits.values())).model.outcomes)}"
    facts = {"ic": table.attrs["ic"]}
    return Output([ranking_table(table, subject)], {"comparison": table}, facts=facts)
