"""`bayeshurdle predict`: a row for each household."""

import pandas as pd

from bayeshurdle.cli.arguments import given
from bayeshurdle.cli.inputs import first_fit, fit_to_use, other_households
from bayeshurdle.cli.job import Job
from bayeshurdle.cli.output import Output
from bayeshurdle.cli.report.group_effects import group_facts
from bayeshurdle.core.fronts import record_of
from bayeshurdle.errors import require_choice


def run(job: Job) -> Output:
    options = job.options
    job.will_write(["predictions.csv"])
    fit, data = fit_to_use(options), other_households(options)
    model = record_of(first_fit(fit).model)
    households = model.rows.frame if data is None else model.with_derived_columns(data)
    kept = list(dict.fromkeys(options.keep or ()))
    for name in kept:
        require_choice("--keep", name, households.columns)
    table = fit.predict(data, **given(options, "what", "good", "level", "draws", "q"))
    facts = {"what": options.what, "level": options.level}
    for done in group_facts(table).values():
        job.messages.progress(f"Group effects by {done}.")
        facts["groups"] = done
    if kept:
        copies = pd.concat([households[kept]] * (len(table) // len(households)))
        table = pd.concat([copies.set_axis(table.index), table], axis="columns")
    return Output(tables={"predictions": table}, piped="predictions", facts=facts)
