"""`bayeshurdle compare`: saved fits of the same households, with the best first."""

from pathlib import Path

import pandas as pd

from bayeshurdle.analysis.comparison.candidates import named_fits
from bayeshurdle.analysis.comparison.combining import stacking_criterion, weighed_by
from bayeshurdle.analysis.comparison.ranking import CLASSICAL, CRITERIA, compare
from bayeshurdle.cli.arguments import given
from bayeshurdle.cli.folder import FIT_FILE, STACK_FILE
from bayeshurdle.cli.inputs import saved_fit
from bayeshurdle.cli.job import Job
from bayeshurdle.cli.output import Output
from bayeshurdle.core.fronts import record_of
from bayeshurdle.errors import SpecError
from bayeshurdle.results.tables import Table
from bayeshurdle.storage.saving import encode_mixture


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
    job.will_write(["comparison.csv", *[STACK_FILE] * options.stack])
    if options.stack and options.out is None:
        raise SpecError(f"--stack saves the stacked model as {STACK_FILE}, so it needs --out DIR.")
    if len(options.fits) < 2:
        raise SpecError("Give two or more saved fits to compare.")
    fits = dict(zip(_names(options.fits), map(saved_fit, options.fits), strict=True))
    choices = given(options, "ic", "cluster", "folds", "refit", "seed")
    if options.stack:
        choices.setdefault("ic", stacking_criterion(map(record_of, fits.values())))
    table = compare(fits, **choices, progress=job.messages.bars)
    subject = f"Models of {', '.join(next(iter(fits.values())).model.outcomes)}"
    facts, files = {"ic": table.attrs["ic"]}, {}
    if options.stack:
        files[STACK_FILE] = encode_mixture(weighed_by(table, named_fits(fits)))
    shown = ranking_table(table, subject)
    return Output([shown], {"comparison": table}, facts=facts, files=files, related=(STACK_FILE,))
