"""The commands and their options. Nothing heavy is imported, so that help is instant."""

import argparse
import difflib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

from bayeshurdle.version import __version__

#: The options that are keywords of `read_table`.
READING = ("encoding", "delimiter", "decimal", "header_row", "table", "missing", "text_columns")
_FORMATS = "CSV, Excel, Stata, SPSS, SAS, Parquet or R"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self._refuse(f"{message.rstrip('.')}.")

    def _refuse(self, sentence: str) -> NoReturn:
        self.exit(2, f"error: {sentence} See {self.prog} --help.\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Each command refuses what it does not know itself, and so can offer its own options."""
        options, unknown = super().parse_known_args(args, namespace)
        if unknown:
            word = unknown[0].partition("=")[0]
            near = difflib.get_close_matches(word, self._option_string_actions, n=1)
            hint = f" Did you mean {near[0]}?" if near else ""
            self._refuse(f"{word!r} is not expected.{hint}")
        return options, unknown


_Commands: TypeAlias = "argparse._SubParsersAction[_Parser]"


def _command(commands: _Commands, name: str, purpose: str, written: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
    )
    group = parser.add_argument_group("output")
    group.add_argument("--out", type=Path, metavar="DIR", help=f"write {written} to this folder")
    group.add_argument("--json", action="store_true", help="print the results as JSON")
    group.add_argument("--quiet", action="store_true", help="show no progress, only warnings")
    group.add_argument("--traceback", action="store_true", help="show where an error arose")
    return parser


def _add_data(parser: argparse.ArgumentParser, default: str | None) -> None:
    add = parser.add_argument_group("data").add_argument
    if default:
        add("--data", metavar="FILE", help=f"{_FORMATS} ({default})")
    add("--encoding", metavar="NAME", help="the file's code page, such as cp1251")
    add("--delimiter", metavar="MARK", help="the character between cells, or 'tab'")
    add("--decimal", metavar="MARK", help="the decimal mark, '.' or ','")
    add("--header-row", type=int, metavar="N", help="the line of the column names, from 1")
    add("--table", metavar="NAME", help="an Excel sheet, or a data frame in an R workspace")
    add("--missing", action="append", metavar="WORD", help="a missing-value code (repeatable)")
    add("--text-columns", action="append", metavar="NAME", help="keep as text (repeatable)")


def _add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="the random seed (0)")


def _add_refit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--refit", action="store_true", help="make LOO exact where Pareto k is high"
    )


def _add_sampling(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("NUTS").add_argument
    add("--draws", type=int, metavar="N", help="draws in each chain (1000); also for ML and MAP")
    add("--tune", type=int, metavar="N", help="tuning steps (as the posterior calls for)")
    add("--chains", type=int, metavar="N", help="the number of chains (4)")
    add("--cores", type=int, metavar="N", help="how many chains run at once (all cores)")
    add("--target-accept", type=float, metavar="P", help="raise it towards 1 against divergences")


def _add_init(commands: _Commands) -> None:
    parser = _command(commands, "init", "print a first spec for a data file", "spec.toml")
    parser.add_argument("data", metavar="FILE", help=_FORMATS)
    add = partial(parser.add_argument, metavar="COLUMN")
    several = partial(add, nargs="+", action="extend", default=[])
    several("--outcome", help="what households buy; several make a demand system")
    several("--price", help="the price of each outcome, in the same order")
    add("--budget", help="total spending, or income")
    add("--weights", help="the survey weights")
    _add_data(parser, None)


def _add_fit(commands: _Commands) -> None:
    parser = _command(commands, "fit", "fit the model that a spec states", "fit, tables and report")
    add = parser.add_argument
    add("spec", metavar="SPEC.toml", help="the model")
    add("--method", choices=["ml", "map", "nuts"], help="by default, ML and NUTS side by side")
    add("--rank", action="store_true", help="also rank the usual hurdle models of this outcome")
    _add_refit(parser)
    _add_seed(parser)
    add("--cov", choices=["hessian", "opg", "robust", "design"], help="ML's standard errors")
    add("--cluster", metavar="COLUMN", help="cluster the errors, or the posterior, by this column")
    add("--starts", type=int, metavar="N", help="how many starts ML and MAP search from")
    add("--rescale", action="store_true", help="stretch NUTS draws to the sandwich covariance")
    add("--elasticity", action="append", metavar="COLUMN", help="give its elasticity (repeatable)")
    add("--no-microdata", action="store_true", help="write nothing about single households")
    add("--person", metavar="COLUMN", help="who each row is, for --no-microdata; or 'row'")
    _add_sampling(parser)
    _add_data(parser, "the spec's [data]")


def _add_saved_fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", type=Path, metavar="FIT", help="a saved fit or stack, or its folder")
    parser.add_argument(
        "--new-groups",
        action="append",
        metavar="GROUPING",
        help="take its groups as unseen, and integrate over their effects (repeatable)",
    )
    _add_data(parser, "the fit's own")


def _add_predict(commands: _Commands) -> None:
    parser = _command(commands, "predict", "predict for each household", "predictions.csv")
    _add_saved_fit(parser)
    add = parser.add_argument
    add("--what", default="mean", help="mean (the default), p_positive, or the family's own")
    add("--good", metavar="NAME", help="one good (all)")
    add("--q", type=float, metavar="P", help="the probability, for --what quantile")
    add("--level", type=float, default=0.95, metavar="P", help="of the intervals (0.95)")
    add("--draws", type=int, metavar="N", help="the most draws behind an interval (1000)")
    add("--keep", action="append", metavar="COLUMN", help="copy it to the output (repeatable)")


def _add_compare(commands: _Commands) -> None:
    parser = _command(commands, "compare", "rank saved fits of the same data", "comparison.csv")
    add = parser.add_argument
    add("fits", type=Path, nargs="+", metavar="FIT", help="saved fits, or their folders")
    add("--ic", choices=["loo", "waic", "kfold", "aic", "bic"], help="AIC for ML fits, else LOO")
    add("--cluster", metavar="COLUMN", help="leave out this column's groups whole")
    add("--folds", type=int, default=10, metavar="N", help="for --ic kfold (10)")
    add("--stack", action="store_true", help="save their weighted mixture as stack.nc, in --out")
    _add_refit(parser)
    _add_seed(parser)


def _add_simulate(commands: _Commands) -> None:
    purpose = "run scenarios, or draw new outcomes"
    parser = _command(commands, "simulate", purpose, "tables and a report, or simulated.csv,")
    _add_saved_fit(parser)
    parser.add_argument(
        "scenarios", nargs="?", metavar="SCENARIOS.toml", help="without it, new outcomes are drawn"
    )
    _add_seed(parser)


def parse_arguments(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="bayeshurdle",
        description="Household demand from surveys full of zeros, by maximum likelihood and NUTS.",
        epilog="Start with `bayeshurdle demo`, or `init` for your own file. Each has a --help.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"bayeshurdle {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    demo = _command(commands, "demo", "fit and rank models of two real surveys", "fit and report")
    _add_seed(demo)
    _add_refit(demo)
    _add_sampling(demo)
    for add in (_add_init, _add_fit, _add_predict, _add_compare, _add_simulate):
        add(commands)
    return parser.parse_args(arguments)


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The named options that the user set. The rest keep the library's defaults."""
    values = {name: getattr(options, name, None) for name in names}
    return {
        name: value for name, value in values.items() if value is not None and value is not False
    }


def reading_options(options: argparse.Namespace) -> dict[str, Any]:
    chosen = given(options, *READING)
    if chosen.get("delimiter") in ("tab", "\\t"):
        chosen["delimiter"] = "\t"
    return chosen
