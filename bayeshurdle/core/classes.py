"""Latent classes as users state them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from bayeshurdle.core.records import call_with
from bayeshurdle.errors import SpecError, require_count

#: Every class has a copy of the model, and the search must try the ways of splitting households.
MOST_CLASSES = 12


@dataclass(frozen=True)
class Classes:
    """Unobserved kinds of household, each with parameters of its own.

    The likelihood is Σ P(c) f(y | θ_c), where P(c) is a multinomial logit whose base is class 1.
    Classes are numbered by their members' mean outcome, the lowest first.

    Parameters
    ----------
    count : int
        How many classes there are. One is the model without classes.
    membership : str
        The terms of P(c). Their coefficients are named like `membership[2,age]`.
    shared : list of str
        The parameters or blocks that all classes have in common, such as "sigma", "selection" or
        "amount[age]". They keep their names; a class's own is named like `class2:sigma`.
    by : str, optional
        A column of labels, such as "person". All rows with one label are in the same class.

    Examples
    --------
    >>> bh.Hurdle("spend ~ age", survey, selection="age", classes=bh.Classes(2, shared=["sigma"]))
    """

    count: int
    membership: str = "1"
    shared: Sequence[str] = ()
    by: str | None = None

    def __post_init__(self) -> None:
        require_count("The `count` of classes", self.count, most=MOST_CLASSES)
        if not isinstance(self.membership, str):
            raise SpecError(
                f'`membership` must be a formula such as "age + rural", not {self.membership!r}.'
            )
        shared = [self.shared] if isinstance(self.shared, str) else self.shared
        if not (isinstance(shared, list | tuple) and all(isinstance(x, str) for x in shared)):
            raise SpecError(
                f'`shared` must list parameters or blocks, such as ["sigma"], not {self.shared!r}.'
            )
        if not isinstance(self.by, str | None):
            raise SpecError(f'`by` must name a column, such as "person", not {self.by!r}.')
        object.__setattr__(self, "count", int(self.count))
        object.__setattr__(self, "shared", tuple(shared))

    def as_spec(self) -> int | dict[str, Any]:
        """The plain values that a spec holds.

        Returns
        -------
        int or dict
            The count, or a dict with the keys that are not at their defaults.
        """
        membership = None if self.membership == "1" else self.membership
        others = {"membership": membership, "shared": list(self.shared), "by": self.by}
        chosen = {key: value for key, value in others.items() if value}
        return {"count": self.count, **chosen} if chosen else self.count


#: A count, the record, or a dict with its keys.
ClassesLike: TypeAlias = int | Classes | Mapping[str, Any]


def as_classes(given: ClassesLike | None) -> Classes | None:
    """None for a model with one class."""
    if isinstance(given, Mapping):
        given = call_with(Classes, given, "`classes`")
    elif not isinstance(given, Classes | None):
        require_count("`classes`", given, most=MOST_CLASSES)
        given = Classes(given)
    return given if given is not None and given.count > 1 else None
