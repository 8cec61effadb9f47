"""One factor of a formula, such as `np.log(income)`, checked against what is allowed."""

import ast
import re
from dataclasses import dataclass
from typing import Any, NoReturn

from formulaic.transforms import ContrastsRegistry

from bayeshurdle.data import functions
from bayeshurdle.errors import SpecError, suggestion

LONGEST_TEXT = 20_000
_DEEPEST = 100
_QUOTED = re.compile(r"""`([^`]+)`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")
_WORDS = {"&": " and ", "|": " or ", "~": " not ", "\n": " "}
_LOGIC = re.compile(rf"{_QUOTED.pattern}|[&|~\n]")
_OPERATORS = (
    ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr,
    ast.UAdd, ast.USub, ast.Invert, ast.Not, ast.And, ast.Or,
    ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In, ast.NotIn,
)  # fmt: skip


@dataclass(frozen=True)
class Aliases:
    """Identifiers that stand in for names in backticks while a formula is parsed."""

    names: dict[str, str]

    @classmethod
    def applied_to(cls, text: str) -> tuple["Aliases", str]:
        stem, aliases = "_quoted", dict[str, str]()
        while stem in text:
            stem += "q"

        def replace(quoted: re.Match[str]) -> str:
            if quoted[1] is None:
                return quoted[0]
            return f" {aliases.setdefault(quoted[1], f'{stem}{len(aliases)}_')} "

        text = _QUOTED.sub(replace, text)
        return cls({alias: name for name, alias in aliases.items()}), text

    def column(self, identifier: str) -> str:
        return self.names.get(identifier, identifier)

    def restored(self, code: str) -> str:
        return re.sub(
            r"\w+",
            lambda word: f"`{self.names[word[0]]}`" if word[0] in self.names else word[0],
            code,
        )


@dataclass(frozen=True, eq=False)
class Expression:
    """A checked syntax tree. `evaluation` walks it; Python itself never runs it."""

    tree: ast.expr
    aliases: Aliases

    @classmethod
    def parse(cls, text: Any) -> "Expression":
        """From text such as "age > 30 & size < 3", where & and | bind as in R and Stata."""
        if not isinstance(text, str) or len(text) > LONGEST_TEXT:
            raise SpecError(f'A condition must be short text such as "age > 30", not {text!r:.60}.')
        aliases, code = Aliases.applied_to(text)
        code = _LOGIC.sub(lambda found: _WORDS.get(found[0], found[0]), code)
        return cls.of(code, aliases)

    @classmethod
    def column(cls, name: str) -> "Expression":
        return cls(ast.Name("column"), Aliases({"column": name}))

    @classmethod
    def of(cls, code: str, aliases: Aliases) -> "Expression":
        try:
            expression = cls(ast.parse(code.strip(), mode="eval").body, aliases)
            expression._check(expression.tree, 0)
        except (SyntaxError, RecursionError, MemoryError, UnicodeError) as error:
            reason = getattr(error, "msg", "it is nested too deeply")
            raise SpecError(f"{aliases.restored(code)!r:.200} cannot be read: {reason}.") from error
        return expression

    @property
    def text(self) -> str:
        """The name of the factor in a parameter's name."""
        is_column = isinstance(self.tree, ast.Name)
        return self.columns[0] if is_column else self.written(self.tree)

    def written(self, node: ast.AST) -> str:
        return self.aliases.restored(ast.unparse(node))

    @property
    def columns(self) -> list[str]:
        def under(node: ast.AST) -> list[str]:
            if isinstance(node, ast.Name):
                return [self.aliases.column(node.id)]
            if isinstance(node, ast.Attribute):
                return []
            children = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
            return [name for child in children for name in under(child)]

        return list(dict.fromkeys(under(self.tree)))

    def options(self, call: ast.Call) -> dict[str, Any]:
        """The options of a function of a whole column, or of a coding, by name."""
        function = ast.unparse(call.func)
        is_coding = function in functions.CONTRASTS
        names = (functions.CONTRASTS if is_coding else functions.OPTIONS)[function]
        positional = call.args if is_coding else call.args[1:]
        if len(positional) > len(names) or not (is_coding or call.args):
            self._reject(f"gives {function}() the wrong number of arguments.")
        given = dict(zip(names, positional, strict=False))
        for keyword in call.keywords:
            if keyword.arg not in names:
                self._reject(
                    f"gives {function}() the option {keyword.arg!r}, which is not allowed. "
                    f"{suggestion(keyword.arg, names)}"
                )
            given[str(keyword.arg)] = keyword.value
        return {
            name: self._coding(node) if name == "contrasts" else self.literal(node)
            for name, node in given.items()
        }

    def literal(self, node: ast.expr) -> Any:
        """A number, quoted text, or list of them."""
        if isinstance(node, ast.List | ast.Tuple):
            return [self.literal(item) for item in node.elts]
        signed = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub)
        value = getattr(getattr(node, "operand", None) if signed else node, "value", ...)
        if not isinstance(value, (int | float) if signed else (int | float | str | None)):
            self._reject(
                f"uses {self.written(node)!r}, which is not allowed where a plain number, quoted "
                "text or a list of them belongs."
            )
        return -value if signed else value  # type: ignore[operator]

    def _coding(self, node: ast.expr) -> Any:
        name = ast.unparse(node.func if isinstance(node, ast.Call) else node)
        if name not in functions.CONTRASTS:
            self._reject(
                f"uses {name!r}, which is not allowed as a coding. "
                f"{suggestion(f'contr.{name.lower()}', functions.CONTRASTS)}"
            )
        options = self.options(node) if isinstance(node, ast.Call) else {}
        return getattr(ContrastsRegistry, name.removeprefix("contr."))(**options)

    def _check(self, node: ast.AST, depth: int) -> None:
        if depth > _DEEPEST:
            raise RecursionError
        children: list[Any] = []
        match node:
            case ast.Name() | ast.Constant(value=int() | float() | str() | None):
                pass
            case ast.Attribute() if ast.unparse(node) in functions.CONSTANTS:
                pass
            case ast.Call():
                children = self._check_call(node, depth)
            case ast.BinOp(op=ast.BitXor()):
                self._reject(
                    "uses '^', which is not allowed. Write a power with **, as in I(x**2)."
                )
            case ast.Compare():
                children = self._check_comparison(node)
            case ast.BinOp() | ast.UnaryOp() | ast.BoolOp() if isinstance(node.op, _OPERATORS):
                children = [n for n in ast.iter_child_nodes(node) if isinstance(n, ast.expr)]
                if any(isinstance(n, ast.Constant) and isinstance(n.value, str) for n in children):
                    self._reject("does arithmetic on text, which is not allowed.")
            case _:
                self._refuse(node)
        for child in children:
            self._check(child, depth + 1)

    def _check_comparison(self, node: ast.Compare) -> list[ast.expr]:
        sides = [node.left, *node.comparators]
        if any(isinstance(getattr(side, "op", None), ast.BitAnd | ast.BitOr) for side in sides):
            self._reject("needs brackets round each comparison, as in (a > 0) & (b > 0).")
        if not all(isinstance(operator, _OPERATORS) for operator in node.ops):
            self._refuse(node)
        if any(isinstance(operator, ast.In | ast.NotIn) for operator in node.ops):
            if len(sides) > 2 or not isinstance(self.literal(sides[1]), list):
                self._reject("must have a list after `in`, as in region in [1, 2].")
            return sides[:1]
        return sides

    def _check_call(self, call: ast.Call, depth: int) -> list[ast.expr]:
        function = ast.unparse(call.func)
        if function in functions.ELEMENTWISE:
            counts = functions.ELEMENTWISE[function][1]
            if call.keywords or len(call.args) not in counts:
                self._reject(f"must give {function}() {counts[-1]} argument(s), without names.")
            return call.args
        if function not in functions.OPTIONS:
            self._refuse(call.func)
        if depth and function in functions.OUTERMOST:
            self._reject(f"computes with {function}(), which gives several columns. Use : or *.")
        functions.check_sizes(function, self.options(call))
        return call.args[:1]

    def _refuse(self, node: ast.AST) -> NoReturn:
        name = self.written(node)
        hint = "Compute anything else as a column first."
        if name in ("factor", "as.factor"):
            hint = "Write C(x) for a factor."
        elif name == "s":
            hint = "A smooth must be a term of its own in an equation's formula."
        elif isinstance(node, ast.Attribute) and re.fullmatch(r"(?!np\.)[\w.]+", name):
            hint += " Put a column name that has a dot in backticks."
        self._reject(
            f"uses {name!r:.200}, which is not allowed. Formulas may use columns, arithmetic, "
            f"comparisons and functions such as np.log, C, poly and bs. {hint}"
        )

    def _reject(self, reason: str) -> NoReturn:
        raise SpecError(f"The term {self.written(self.tree)!r:.200} {reason}")
