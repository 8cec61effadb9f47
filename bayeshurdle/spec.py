"""Builds a model from plain values: a dict, or a TOML file."""

import difflib
import inspect
import os
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomli  # Unlike tomllib before Python 3.14, its errors hold their line.

import bayeshurdle
from bayeshurdle.core.fronts import record_of
from bayeshurdle.core.records import built
from bayeshurdle.data.frames import TableLike, as_frame
from bayeshurdle.data.reading.encoding import to_utf8
from bayeshurdle.data.reading.source import open_source
from bayeshurdle.data.survey import SurveyLike, as_survey
from bayeshurdle.errors import FileError, SpecError, listed, require_choice, suggestion, warn
from bayeshurdle.model import Model
from bayeshurdle.sources import DataSource

MODELS = ("Hurdle", "mhurdle", "DemandSystem", "StockChange", "MDCEV", "HouseholdDemand")


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A TOML file, in whatever encoding a Windows editor has saved it."""
    source = open_source(Path(path))
    if source.content.startswith(b"\x89HDF"):
        raise SpecError(f"{path} is a saved fit, where a TOML file is expected.")
    try:
        with warnings.catch_warnings(record=True, action="always") as guesses:
            text = to_utf8(source, None).decode()
    except (FileError, UnicodeError) as error:
        raise SpecError(f"{path} is not text in a known encoding. Save it as UTF-8.") from error
    if guesses:
        guess = f"{path} is not UTF-8, so it was read as Windows-1252. Save it as UTF-8."
        warn("encoding_guessed", guess)
    # Names are matched with those of `read_table`, which has tidied them in the same way.
    text = unicodedata.normalize("NFC", text).replace("\u00a0", " ")
    try:
        return tomli.loads(text)
    except (ValueError, RecursionError) as error:
        line = text.split("\n")[getattr(error, "lineno", 0) - 1]  # The last line is empty.
        quoted = f" That line is {line!r:.100}." if line else ""
        raise SpecError(f"{path} is not valid TOML: {error}.{quoted}") from error


def _constructor(spec: Mapping[str, Any]) -> Any:
    """The class that `spec` names, once its keys are known to be that class's own."""
    if "model" not in spec:
        near = difflib.get_close_matches("model", [str(key) for key in spec], n=1)
        found = f" It has {near[0]!r}. Did you mean 'model'?" if near else ""
        raise SpecError(f"The spec needs the key 'model', one of {listed(MODELS, 6)}.{found}")
    require_choice("model", spec["model"], MODELS)
    constructor = getattr(bayeshurdle, spec["model"])
    known = ["model", *inspect.signature(constructor).parameters]
    for key in (key for key in spec if key not in known):
        raise SpecError(f"A {spec['model']} spec has no key {key!r}. {suggestion(key, known)}")
    return constructor


def build_model(spec: Mapping[str, Any], data: Any) -> Model:
    """From `model` and that class's keywords, with no `[data]` table."""
    return built(_constructor(spec), spec, data)


def _has_units(design: SurveyLike | None) -> bool:
    """Replicate weights carry the design in every row, so they lose nothing when rows go."""
    return design is not None and as_survey(design).replicates is None


@dataclass(frozen=True)
class Spec:
    """A spec split into the model's keywords and the source of its data."""

    keywords: dict[str, Any]
    source: DataSource

    @classmethod
    def of(cls, spec: Mapping[str, Any] | str | os.PathLike[str]) -> "Spec":
        folder = Path.cwd()
        if isinstance(spec, str | os.PathLike):
            folder = Path(spec).expanduser().absolute().parent
            spec = read_toml(spec)
        if not isinstance(spec, Mapping):
            raise SpecError(
                f"A spec is a dict or the path of a TOML file, not {type(spec).__name__}."
            )
        keywords = {key: value for key, value in spec.items() if key != "data"}
        source = DataSource.of(spec.get("data", {}), folder)
        _constructor(keywords)  # A misspelt key should not wait for a large file to be read.
        if source.where is not None and _has_units(keywords.get("design")):
            warn(
                "where_with_design",
                "`where` in [data] removes rows before the design is read, so primary units "
                "can be lost and standard errors be wrong. For a subpopulation, give the "
                "condition as `subset`, above the tables.",
            )
        return cls(keywords, source)

    def build(self, data: TableLike | None = None) -> Model:
        """The model of `data`, or else of the spec's own. It keeps the derived columns."""
        frame = self.source.read() if data is None else self.source.chosen_rows(as_frame(data))
        record = record_of(model := build_model(self.keywords, frame))
        record.data_summary = replace(record.data_summary, derived_columns=self.source.columns)
        return model


def from_spec(
    spec: Mapping[str, Any] | str | os.PathLike[str], data: TableLike | None = None
) -> Model:
    """The model that a spec states.

    Parameters
    ----------
    spec : dict or path
        A dict or a TOML file: the class under `model`, then that class's keywords.
    data : DataFrame or dict, optional
        The households. Without it they come from the spec's `[data]` table, whose `where` picks
        rows either way.

    Returns
    -------
    Model

    Examples
    --------
    >>> bh.from_spec({"model": "Hurdle", "formula": "y ~ x", "corner": True}, data)
    """
    parts = Spec.of(spec)
    if data is None or parts.source.where is not None or parts.source.columns.expressions:
        return parts.build(data)
    return build_model(parts.keywords, data)
