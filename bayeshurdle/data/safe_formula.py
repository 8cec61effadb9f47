"""Checks a formula before anything in it is evaluated, because people exchange specs and fits."""

import re
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Term

from bayeshurdle.data.expression import LONGEST_TEXT, Aliases, Expression
from bayeshurdle.errors import BayesHurdleError, SpecError

#: The most columns in one equation's matrix, and so also the most terms.
MOST_COLUMNS = 500
#: The most factors in one interaction. Coding it takes time that doubles with each.
MOST_FACTORS = 6
#: The most products that may be formed on the way to the distinct terms, as in (a + b + c)**3.
_MOST_PRODUCTS = 20_000


@dataclass(frozen=True, eq=False)
class SafeFormula:
    """A checked right-hand side. `parsed` only looks its factors up, by the keys of `factors`."""

    parsed: SimpleFormula
    factors: dict[str, Expression]
    #: The columns that each factor reads.
    columns: dict[str, list[str]]

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.columns.values() for name in names))


def _too_large(text: str) -> SpecError:
    return SpecError(
        f"The formula {text!r:.200} is too large. The limits are {MOST_COLUMNS} terms, "
        f"{MOST_FACTORS} factors in an interaction and {LONGEST_TEXT:,} characters."
    )


def _expansion(node: Any) -> tuple[int, int]:
    """At most how many terms `node` stands for, and how many products it takes to list them."""
    if not isinstance(node, ASTNode):
        return 1, 0
    sizes, work = [], 0
    for argument in node.args:
        size, products = _expansion(argument)
        sizes.append(size)
        work += products
    if node.operator.symbol in ("**", "^"):
        power = str(node.args[1])
        if not power.isdecimal() or int(power) < 1:
            raise ValueError(
                "a power of terms must be a whole number. For a square, write I(x**2)."
            )
        size = sizes[0] ** int(power) if int(power) <= MOST_FACTORS else _MOST_PRODUCTS + 1
    elif node.operator.symbol in ("*", ":"):
        size = prod(sizes) + sum(sizes) * (node.operator.symbol == "*")
    else:
        return sum(sizes), work
    return min(size, _MOST_PRODUCTS + 1), work + size


def _refuse_idle_power(node: Any, aliases: Aliases) -> None:
    """x^2 crosses x with itself, which is x: never what its writer meant."""
    pending = [node]
    while pending:
        if isinstance(node := pending.pop(), ASTNode):
            pending += node.args
            if node.operator.symbol in ("**", "^") and not isinstance(node.args[0], ASTNode):
                base, power = (aliases.restored(str(argument)) for argument in node.args)
                raise ValueError(f"for a power of {base}, write I({base}**{power}).")


def _expand(code: str, aliases: Aliases, text: str) -> SimpleFormula:
    try:
        tree = DefaultFormulaParser().get_ast(code)
        if _expansion(tree)[1] > _MOST_PRODUCTS:
            raise _too_large(text)
        _refuse_idle_power(tree, aliases)
        parsed = Formula(code)
    except BayesHurdleError:
        raise
    except (RecursionError, MemoryError) as error:
        raise _too_large(text) from error
    except Exception as error:  # formulaic meets odd text with errors of many types.
        reason = aliases.restored((str(error) or type(error).__name__).splitlines()[0])
        if "`.` operator" in reason:
            reason = "name the columns in place of the dot."
        raise SpecError(f"The formula {text!r:.200} cannot be read: {reason}") from error
    if not isinstance(parsed, SimpleFormula):
        raise SpecError(f'Give only terms here, such as "age + size", without ~ or |: {text!r}.')
    if len(parsed) > MOST_COLUMNS or any(len(term.factors) > MOST_FACTORS for term in parsed):
        raise _too_large(text)
    return parsed


@lru_cache(maxsize=256)
def _parse(text: str) -> SafeFormula:
    aliases, code = Aliases.applied_to(text)
    expressions = {}

    def looked_up(factor: Factor) -> Factor:
        if factor.eval_method is Factor.EvalMethod.LITERAL:
            return factor
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            expression = Expression.column(aliases.column(factor.expr))
        else:
            expression = Expression.of(factor.expr, aliases)
        if (name := expression.text) in ("1", "Intercept"):
            raise SpecError(f"A column named {name!r} would pass for the intercept. Rename it.")
        expressions[name] = expression
        return Factor(name, eval_method="lookup")

    terms = [Term(map(looked_up, term.factors)) for term in _expand(code, aliases, text)]
    columns = {name: expression.columns for name, expression in expressions.items()}
    return SafeFormula(SimpleFormula(list(dict.fromkeys(terms))), expressions, columns)


def parse_terms(text: str) -> SafeFormula:
    """Parse and check the right-hand side of a formula."""
    if not isinstance(text, str) or not text.strip():
        raise SpecError(f'A formula must be text such as "age + size", or "1", not {text!r}.')
    if len(text) > LONGEST_TEXT:
        raise _too_large(text)
    return _parse(text)


def formula_sides(formula: str) -> tuple[str, str, str]:
    """As `formula.partition("~")`, but an outcome in backticks may hold that sign."""
    start = quoted.end() if (quoted := re.match(r"\s*`[^`]*`", formula)) else 0
    rest, tilde, terms = formula[start:].partition("~")
    return formula[:start] + rest, tilde, terms


def split_outcome(formula: str) -> tuple[str, str]:
    """The outcome's column and the right-hand side of "outcome ~ terms"."""
    outcome, tilde, terms = formula_sides(formula) if isinstance(formula, str) else ("", "", "")
    if not tilde or not outcome.strip():
        raise SpecError(f'The formula must look like "spending ~ income + size", not {formula!r}.')
    outcome = outcome.strip()
    if outcome.startswith("`") and outcome.endswith("`"):
        return outcome[1:-1], terms.strip()
    if "(" in outcome or "+" in outcome:
        raise SpecError(
            f"The outcome must be one untransformed column, not {outcome!r}: the model transforms "
            "it itself. Put a name with special characters in backticks."
        )
    return outcome, terms.strip()
