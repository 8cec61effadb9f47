"""Users hold fronts, which show the manual's names alone. The package works on their records."""

from typing import Any, Generic, TypeVar, overload
from weakref import WeakValueDictionary

_Record = TypeVar("_Record")
_Held = TypeVar("_Held", covariant=True)
_Front = TypeVar("_Front", bound="Front[Any]")
#: By the identity of its record, which lives as long as it does.
_LIVING: "WeakValueDictionary[int, Any]" = WeakValueDictionary()


class Front(Generic[_Held]):
    def __init__(self, record: _Held) -> None:
        self._record, _LIVING[id(record)] = record, self


@overload
def record_of(given: Front[_Record]) -> _Record: ...
@overload
def record_of(given: _Record) -> _Record: ...
def record_of(given: object) -> object:
    """The record behind a model or a result. Anything else is left for the caller to judge."""
    return given._record if isinstance(given, Front) else given


def front_of(kind: type[_Front], record: object) -> _Front:
    """The front that this record has, or else a new one of the class `kind`."""
    if (front := _LIVING.get(id(record))) is None:
        Front.__init__(front := kind.__new__(kind), record)
    return front
