"""`bayeshurdle fit`: from a spec and a data file to estimates and, with `--out`, a report."""

import argparse
import shlex
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from bayeshurdle.analysis import plots
from bayeshurdle.analysis.microsimulation.roles import as_variables
from bayeshurdle.cli import estimation
from bayeshurdle.cli.arguments import reading_options
from bayeshurdle.cli.compare import ranking_table
from bayeshurdle.cli.folder import FIT_FILE, ML_FILE, REPORT_FILE, STACK_FILE
from bayeshurdle.cli.interrupts import stop_if_asked
from bayeshurdle.cli.job import INTERRUPTED, Job
from bayeshurdle.cli.messages import Messages
from bayeshurdle.cli.output import Output
from bayeshurdle.cli.report.fitted import OCCASIONAL, fit_report, fit_sections, further_tables
from bayeshurdle.cli.report.pictures import picture
from bayeshurdle.cli.report.responses import elasticities_section
from bayeshurdle.cli.report.section import Section, attempted
from bayeshurdle.core.fronts import record_of
from bayeshurdle.data.reading.table import DATA_SUFFIXES
from bayeshurdle.errors import SpecError, require_choice
from bayeshurdle.result import Result
from bayeshurdle.spec import Spec
from bayeshurdle.storage.disclosure import EACH_ROW, Disclosure
from bayeshurdle.storage.saving import encode_fit

_TABLES = ("data", "estimates", "diagnostics", "checks", "elasticities")
ALWAYS_WRITTEN = (FIT_FILE, REPORT_FILE, *(f"{name}.csv" for name in _TABLES))
_NOT_ALWAYS = (ML_FILE, *(f"{name}.csv" for name in ("ranking", *OCCASIONAL)))
_OF_HOUSEHOLDS = ("predictions.csv", "simulated.csv", STACK_FILE, INTERRUPTED)
_FACTS = ("converged", "loglik", "nobs", "cov_type", "params", "se")


def _ranking(
    fits: dict[str, Result], options: argparse.Namespace, messages: Messages, section: Section
) -> Section:
    frame = estimation.rank(fits, options, messages)
    model = next(iter(fits.values())).model
    table = ranking_table(frame, f"Hurdle models of {model.outcomes[0]} ({model.spec['dist']})")
    about = "Each model's distance from the best."
    pictures = [picture(about, partial(plots.comparison, frame), (6.4, 3))] if options.out else []
    return replace(section, text=f"{table.title}.", table=table, details=frame, pictures=pictures)


def _output(
    fits: dict[str, Result], origin: str, sections: list[Section], files: dict[str, bytes], job: Job
) -> Output:
    summaries = {
        name: {key: getattr(fit, key) for key in _FACTS} | job.messages.as_facts(fit.warnings)
        for name, fit in fits.items()
    }
    return Output(
        [replace(t, title=t.title or s.title) for s in sections if (t := s.table)],
        {name: frame for s in sections for name, frame in s.frames.items()},
        facts={"spec": next(iter(fits.values())).model.spec, "data": origin, "fits": summaries},
        files=dict(files),
        related=_NOT_ALWAYS + _OF_HOUSEHOLDS * (not job.messages.microdata),
    )


def fit_spec(spec: Spec, job: Job, finished: Callable[[Output], None]) -> Output:
    """Fit, analyse and report. After each long step, `finished` is given all there is so far."""
    options, messages = job.options, job.messages
    earlier = len(messages.warnings)
    model, origin = spec.build(), str(spec.source)
    as_variables(record_of(model), options.elasticity or [], "--elasticity")
    if options.person is not None:
        require_choice("--person", options.person, [*record_of(model).rows.frame.columns, EACH_ROW])
    if options.rank:
        estimation.require_rankable(model, options)
    is_pair = len(estimation.chosen_methods(options, record_of(model).is_integrable)) == 2
    tables = [*further_tables(record_of(model)), *["ranking"] * options.rank]
    job.will_write([*ALWAYS_WRITTEN, *[ML_FILE] * is_pair, *(f"{name}.csv" for name in tables)])
    fits, files = dict[str, Result](), dict[str, bytes]()
    for fit in estimation.estimate(model, options, messages):
        fits[fit.method] = fit
        if options.out is not None:
            files[FIT_FILE] = encode_fit(record_of(fit), messages.microdata, person=options.person)
            files |= {ML_FILE: files[FIT_FILE]} if is_pair and fit.method == "ml" else {}
        table = estimation.estimates_table(fits)
        table = replace(table, facts={"Data": origin, **table.facts})
        sections = [Section("estimates", "Estimates", table=table)]
        finished(_output(fits, origin, sections, files, job))
    stop_if_asked()
    rule = None if messages.microdata else Disclosure.of(record_of(fit), options.person)
    of_fitting = messages.warnings[earlier:]
    if options.elasticity:
        sections.append(
            elasticities_section(fit, options.seed, rule, options.elasticity, messages.bars)
        )
        finished(_output(fits, origin, sections, files, job))
    if options.rank:
        heading = Section("ranking", "Ranking")
        sections.append(attempted(heading, partial(_ranking, fits, options, messages)))
    output = _output(fits, origin, sections, files, job)
    if options.out is None:
        return output
    finished(output)
    messages.progress("Checking the fit and writing the report...")
    sections = fit_sections(fits, spec.source, {s.name: s for s in sections}, options, rule)
    files[REPORT_FILE] = fit_report(fits, origin, sections, of_fitting, messages)
    return replace(_output(fits, origin, sections, files, job), shown=output.shown)


def _read_spec(path: str) -> Spec:
    try:
        return Spec.of(path)
    except SpecError as error:
        if not DATA_SUFFIXES.intersection(Path(path.lower()).suffixes) or path.endswith(".toml"):
            raise
        raise SpecError(
            f"{path} is a data file, where a spec is expected. For a first spec, run: bayeshurdle "
            f"init {shlex.quote(path)} --outcome COLUMN > spec.toml"
        ) from error


def run(job: Job) -> Output:
    options = job.options
    estimation.chosen_methods(options)
    if options.no_microdata and options.out is None:
        raise SpecError("--no-microdata says what to leave out of files, so it needs --out DIR.")
    if options.person is not None and not options.no_microdata:
        raise SpecError("--person says whom --no-microdata protects, so it needs that option.")
    if options.refit and not options.rank:
        raise SpecError("--refit makes a ranking by LOO exact, so it needs --rank.")
    spec = _read_spec(options.spec)
    if spec.source.kind == "file":
        name = Path(spec.source.name).expanduser()
        job.other_inputs += [spec.source.folder / name, name]
    source = spec.source.with_file(options.data, reading_options(options))
    return fit_spec(replace(spec, source=source), job, partial(setattr, job, "finished"))
