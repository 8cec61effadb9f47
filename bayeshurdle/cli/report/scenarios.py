"""The report of scenarios: the answers for everyone, then by group, and their contrasts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayeshurdle.analysis.microsimulation.welfare import ALL_GOODS
from bayeshurdle.analysis.mixing import draw_count
from bayeshurdle.analysis.plots.canvas import SECOND_COLOUR
from bayeshurdle.analysis.plots.checks.parts import legend_above
from bayeshurdle.analysis.plots.microsimulation import draw_bars
from bayeshurdle.cli.estimation import counted_sample
from bayeshurdle.cli.inputs import Saved, source_of
from bayeshurdle.cli.messages import Messages
from bayeshurdle.cli.report import page
from bayeshurdle.cli.report.grid import Cell, Grid, cells
from bayeshurdle.cli.report.group_effects import group_facts
from bayeshurdle.cli.report.pictures import MOST_PICTURES, picture, size_for
from bayeshurdle.cli.report.section import Section, attempted, not_pictured
from bayeshurdle.cli.toml import to_toml
from bayeshurdle.core.fronts import record_of
from bayeshurdle.errors import listed
from bayeshurdle.result import Result
from bayeshurdle.results.draws import DRAWS
from bayeshurdle.results.summary import METHOD_NAMES, title_of
from bayeshurdle.results.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The statistics that are shown at a glance, in order, with their headings.
_MONEY = {
    "revenue": "Revenue",
    "mean_tax": "Mean tax",
    "tax_to_budget": "Tax over budget",
    "compensating_variation": "Compensating variation",
    "excess_burden": "Excess burden",
}
_DEMAND = {"mean_before": "Before", "mean_after": "After", "relative_change": "Change"}
_PICTURED = ("tax_to_budget", "mean_tax", "compensating_variation")
_PERCENTAGES = ("tax_to_budget", "relative_change")
_SUBJECTS = {
    "mean": "outcome",
    "p_positive": "chance of buying",
    "mean_positive": "amount if bought",
}
_STEPS = {"set": "set to", "from": "taken from", "scale": "multiplied by", "add": "raised by"}
_ABOUT_CONTRASTS = (
    "The first scenario less the second, draw by draw, so that the error they share cancels. "
    "Differences of percentages are in points."
)
_MEANINGS = {
    "revenue": "Revenue is the {}. The other amounts are means for a household.",
    "compensating_variation": (
        "The compensating variation is what would make up for the change, so a loss is positive."
    ),
    "excess_burden": "The excess burden is what households lose beyond the tax that they pay.",
}


@dataclass(frozen=True)
class _Answers:
    """A table of `scenario`, cut up by (good, statistic). Each part has a row for each group."""

    parts: dict[tuple[str, str], pd.DataFrame]
    #: What the groups are, if there are any, and the label of the row for everyone.
    by: str
    everyone: str
    is_contrast: bool

    @classmethod
    def of(cls, table: pd.DataFrame, good: str) -> "_Answers":
        """`good` is the one that a table without that level is of."""
        total = table.attrs.get("total", "all")
        if table.index.names[0] != "good":
            table = pd.concat({good: table}, names=["good"])
        rows: dict[tuple[str, str], list[int]] = {}
        labels, by = [], ", ".join(map(str, table.index.names[1:-1]))
        for position, (name, *group, statistic) in enumerate(table.index):
            rows.setdefault((name, statistic), []).append(position)
            labels.append(total if set(group) <= {total} else ", ".join(map(str, group)))
        table = table.set_axis(pd.Index(labels, name=by))
        parts = {key: table.iloc[positions] for key, positions in rows.items()}
        return cls(parts, by, total, "p_above_zero" in table)

    def goods_with(self, statistic: str) -> list[str]:
        return [good for good, name in self.parts if name == statistic]

    def money(self) -> dict[str, tuple[str, str]]:
        """By heading, the key of each figure in money: of all goods together, where it has that."""
        found: dict[str, tuple[str, str]] = {}
        for statistic, heading in _MONEY.items():
            goods = self.goods_with(statistic)
            goods = [ALL_GOODS] if ALL_GOODS in goods else goods
            found |= {heading + f", {good}" * (len(goods) > 1): (good, statistic) for good in goods}
        return found

    def cells(self, key: tuple[str, str]) -> dict[str, Cell]:
        """By group. A contrast's cells also give the probability that it is positive."""
        rows = self.parts[key]
        found = cells(rows, 2, "%") if key[1] in _PERCENTAGES else cells(rows)
        if self.is_contrast:
            chances = (f"P(above 0) {chance:.2f}" for chance in rows["p_above_zero"])
            found = [(*cell, chance) for cell, chance in zip(found, chances, strict=True)]
        return dict(zip(rows.index, found, strict=True))


def _grids(answers: _Answers, subject: str) -> Iterator[Grid]:
    """The money and the change in demand for each group, under the row for everyone."""

    def by_group(caption: str, columns: Mapping[str, tuple[str, str]]) -> Grid:
        found = {
            (g, h): cell for h, key in columns.items() for g, cell in answers.cells(key).items()
        }
        first = dict(sorted(found.items(), key=lambda item: item[0][0] != answers.everyone))
        totals = [key for key in first if key[0] == answers.everyone]
        return Grid(caption, answers.by or "households", first, totals)

    if money := answers.money():
        yield by_group("Who pays", money)
    demand = {
        (good, _DEMAND[statistic]): answers.cells((good, statistic))[answers.everyone]
        for (good, statistic), rows in answers.parts.items()
        if statistic in _DEMAND and answers.everyone in rows.index
    }
    if demand:
        yield Grid(f"A household's mean {subject}", "good", demand)
    if answers.by and (goods := answers.goods_with("relative_change")):
        yield by_group("Change by group", {good: (good, "relative_change") for good in goods})


def _bars(answers: _Answers, key: tuple[str, str], label: str, ax: "Axes") -> "Axes":
    is_share = key[1] in _PERCENTAGES
    rows = answers.parts[key][["estimate", "lower", "upper"]] * (100 if is_share else 1)
    unit = ", points" if answers.is_contrast else ", %"
    is_everyone = rows.index == answers.everyone
    draw_bars(rows[~is_everyone], label + unit * is_share, ax)
    for value in rows["estimate"][is_everyone]:
        ax.axhline(value, color=SECOND_COLOUR, ls="--", label="all households")
        legend_above(ax)
    return ax


def _with_pictures(answers: _Answers, subject: str, section: Section) -> Section:
    """Of who pays, and of the demand for the taxed goods, or else for all."""
    if not answers.by:
        note = 'There are no pictures, as there are no groups. Add a line such as by = "decile(x)".'
        return replace(section, notes=[*section.notes, note])
    wanted = {heading: key for heading, key in answers.money().items() if key[1] in _PICTURED}
    goods = answers.goods_with("relative_change")
    taxed = [good for good in answers.goods_with("revenue") if good in goods]
    wanted |= {f"Change in {good}": (good, "relative_change") for good in taxed or goods}
    ending = ": the difference" * answers.is_contrast
    pictures = [
        picture(
            f"{label}{f' ({subject})' * (key[1] in _DEMAND)}, by {answers.by}{ending}.",
            partial(_bars, answers, key, label),
            size_for(columns=len(answers.parts[key])),
        )
        for label, key in list(wanted.items())[:MOST_PICTURES]
    ]
    notes = not_pictured(list(wanted)[MOST_PICTURES:], "see the tables")
    notes += not_pictured([good for good in goods if taxed and good not in taxed], "not taxed")
    return replace(section, pictures=pictures, notes=[*section.notes, *notes])


def _change(name: str, change: object) -> str:
    """One entry of `changes` in words."""
    parts = dict(change) if isinstance(change, Mapping) else {"set": change}
    steps = [f"{words} {parts[key]}" for key, words in _STEPS.items() if key in parts]
    return f"{name} is {' and '.join(steps)}" + f" where {parts.get('where')}" * ("where" in parts)


def _in_words(keywords: Mapping[str, Any]) -> str:
    same: dict[str, list[str]] = {}
    for name, change in keywords["changes"].items():
        same.setdefault(repr(change), []).append(name)
    changes = (
        _change(f"{'each of ' * (len(own) > 1)}{', '.join(own)}", keywords["changes"][own[0]])
        for own in same.values()
    )
    reached = f"For the households with {keywords['where']}" if keywords.get("where") else "Here"
    tax = keywords.get("tax") or []
    taxed = f" The rise in {', '.join([tax] if isinstance(tax, str) else tax)} is a tax." * bool(
        tax
    )
    return f"{reached}, {'; '.join(changes)}.{taxed}"


def _overview(answers: Mapping[str, _Answers]) -> list[Section]:
    rows = {
        (name, heading): cell
        for name, own in answers.items()
        for heading, key in own.money().items()
        if (cell := own.cells(key).get(own.everyone))
    }
    if len({name for name, _ in rows}) < 2:
        return []
    return [Section("overview", "Overview", grids=[Grid("All households", "scenario", rows)])]


def scenario_facts(fit: Saved, keywords: Mapping[str, Any], table: pd.DataFrame) -> dict[str, str]:
    draws = draw_count(source_of(fit), keywords.get("draws", DRAWS))
    intervals = f"{100 * keywords.get('level', 0.95):g}%, from {draws:,} draws"
    return {"Intervals": intervals, **group_facts(table)}


def scenario_report(
    fit: Saved,
    origin: str,
    scenarios: Mapping[str, Mapping[str, Any]],
    tables: Mapping[str, pd.DataFrame],
    contrasts: Mapping[str, pd.DataFrame],
    messages: Messages,
) -> bytes:
    """The page, from the keywords and the table of each scenario by name, and their `contrasts`.

    A contrast is named "scenario - base". In a table with groups, `attrs["total"]` is the label of
    the rows for everyone.
    """
    fits = [record_of(own) for own in ([fit] if isinstance(fit, Result) else fit.results.values())]
    model, sections, answers = fits[0].model, [], {}
    of_contrasts = {
        f"{name} - {own.get('against')}": {"name": name, **own} for name, own in scenarios.items()
    }
    total = "weighted total" if model.schema.weights else "sample's total, as there are no weights"
    for number, (name, table) in enumerate([*tables.items(), *contrasts.items()], 1):
        is_scenario = number <= len(tables)
        keywords = scenarios[name] if is_scenario else of_contrasts[name]
        # Names hold dashes of their own, among which one more would not read as a minus.
        title = name if is_scenario else "{name}, minus {against}".format_map(keywords)
        own = answers[title] = _Answers.of(table, keywords.get("good") or model.outcomes[0])
        what = keywords.get("what", "mean")
        subject = _SUBJECTS.get(what, what)
        statistics = {statistic for _, statistic in own.money().values()}
        section = Section(
            f"scenario-{number}",
            title,
            _in_words(keywords) if is_scenario else _ABOUT_CONTRASTS,
            Table(table, facts=scenario_facts(fit, keywords, table)),
            grids=list(_grids(own, subject)),
            notes=[
                " ".join(text.format(total) for key, text in _MEANINGS.items() if key in statistics)
            ],
        )
        sections.append(attempted(section, partial(_with_pictures, own, subject)))
    listing = to_toml({"scenario": [{"name": name, **own} for name, own in scenarios.items()]})
    text = "To run them again, save this as scenarios.toml and give it to bayeshurdle simulate."
    sections.append(Section("spec", "Scenarios", text, code=[listing.strip()]))
    mixed = f"a {type(fit).__name__.lower()} of {len(fits)} fits of {listed(model.outcomes)}"
    return page.render(
        f"Scenarios from {f'the {title_of(model)}' if isinstance(fit, Result) else mixed}",
        f"Fitted to {counted_sample(model)}. Source: {origin}.",
        [] if fit.converged else [*dict.fromkeys(METHOD_NAMES[own.method] for own in fits)],
        [*fit.warnings, *(own for own in messages.warnings if own.code != "not_converged")],
        [*_overview(answers), *sections],
        messages,
    )
