"""Parameters as a paper shows them: a panel for each equation, and terms in words."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.errors import SpecError

_CLASS = re.compile(r"(?:class(\d+):)?(.*)", re.DOTALL)
_NAME = re.compile(r"""`([^`]*)`|'[^']*'|"[^"]*"|np\.(\w+)|([^\W\d]\w*)(?![\w(=.])""")
#: In order, on a factor that is a call.
_REWRITES = (
    (r"^C\((`[^`]*`|\w+)(?:, .*)?\)$", r"\1"),
    (r"^I\((.*)\)$", r"\1"),
    (r"\blog1p\(", "log(1 + "),
    (r" \*\* 2(?![\d.])", "²"),
    (r" \*\* 3(?![\d.])", "³"),
)


def checked_labels(labels: object) -> Mapping[str, str]:
    labels = {} if labels is None else labels
    if not (isinstance(labels, Mapping) and all(isinstance(t, str) for t in labels.values())):
        raise SpecError('`labels` must map names to text, such as {"educ": "Years at school"}.')
    return labels


@dataclass(frozen=True)
class ParameterLabels:
    """Names can hold any sign, so they are taken apart by what the models are known to have."""

    #: Those whose members are the terms of a formula, such as "amount" and "alpha[gas]".
    blocks: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()

    @classmethod
    def of(cls, models: Sequence[BoundModel]) -> "ParameterLabels":
        terms = [own for model in models for own in model.schema.regressors]
        blocks = [own.block for own in terms if own.block]
        columns = [name for m in models for name in (*m.schema.variables, *m.outcomes)]
        return cls(tuple(dict.fromkeys(blocks)), tuple(dict.fromkeys(columns)))

    def _factor(self, text: str, labels: Mapping[str, str]) -> str:
        def named(found: re.Match[str]) -> str:
            name = found[1] or found[3]
            return labels.get(name, name) if name in self.columns else found[2] or found[0]

        if text in labels or text in self.columns:
            return labels.get(text, text)
        for pattern, words in _REWRITES:
            text = re.sub(pattern, words, text)
        return _NAME.sub(named, text.replace("²", "\0²").replace("³", "\0³")).replace("\0", "")

    def term(self, text: str, labels: Mapping[str, str]) -> str:
        """For example "log(income) × region: north" from `np.log(income):C(region)[T.north]`."""
        if text in labels or text in self.columns:
            return labels.get(text, text)
        known = [re.escape(name) for name in sorted(self.columns, key=len, reverse=True)]
        factor = re.compile(
            rf"({'|'.join([*known, r'.+?[)]'])})(?:\[(?:T\.)?(.*?)\])?(?::|\Z)", re.S
        )
        parts, position = [], 0
        while found := factor.match(text, position):
            position, level = found.end(), "" if found[2] is None else f": {found[2]}"
            whole = found[0].removesuffix(":")
            parts.append(labels.get(whole) or self._factor(found[1], labels) + level)
        return " × ".join(parts) if position == len(text) else text

    def _members(self, text: str, labels: Mapping[str, str]) -> str:
        """What stands in the brackets of `rho[selection,amount]`."""
        parts = [text] if text in self.columns else re.split(",(?! )", text)
        return ", ".join(self.term(part, labels) for part in parts)

    def _title(self, block: str, labels: Mapping[str, str], form: str = "{}: {}") -> str:
        if block in labels:
            return labels[block]
        head, _, inside = block.partition("[")
        if head == "membership" and head not in labels and inside[:-1].isdigit():
            return f"log odds of class {inside[:-1]} against class 1"
        head = labels.get(head, head.replace("_", " "))
        return form.format(head, self._members(inside[:-1], labels)) if inside else head

    def _placed(
        self, name: str, sizes: Mapping[str, int], labels: Mapping[str, str]
    ) -> tuple[str, str]:
        """The panel's block, which may be a class's prefix alone, and the label of the row."""
        for block in sorted(self.blocks, key=len, reverse=True):
            if name.startswith(start := f"{block[:-1]}," if block.endswith("]") else f"{block}["):
                return block, self.term(name[len(start) : -1], labels)
        head, _, inside = name.partition("[")
        if inside and sizes[head] > 1:
            return head, self._members(inside[:-1], labels)
        bare = re.sub(r"^class\d+:", "", name)
        return name.removesuffix(bare), self._title(bare, labels, "{} ({})")

    def panels(self, names: Iterable[str], labels: Mapping[str, str]) -> dict[str, dict[str, str]]:
        """By the title of each panel, the label of each of its parameters."""
        names, blocks = list(names), dict[str, dict[str, str]]()
        sizes = Counter(name.partition("[")[0] for name in names)
        for name in names:
            block, label = self._placed(name, sizes, labels)
            blocks.setdefault(block, {})[name] = labels.get(name, label)
        panels: dict[str, dict[str, str]] = {}
        parts = {block: _CLASS.findall(block)[0] for block in blocks}
        # What classes share, then each class, and last what belongs to no equation or class.
        for block in sorted(blocks, key=lambda b: (not b, int(parts[b][0] or 0), not parts[b][1])):
            number, bare = parts[block]
            title = self._title(bare or "other parameters", labels)
            title = f"Class {number}: {title}" if number else title
            is_own = bare.partition("[")[0] in labels or bare in labels
            title = title if is_own else title[0].upper() + title[1:]
            panels.setdefault(labels.get(block, title), {}).update(blocks[block])
        return panels
