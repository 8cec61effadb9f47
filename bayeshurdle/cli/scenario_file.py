"""A TOML file of scenarios, checked before any of them is run."""

from typing import Any

from bayeshurdle.errors import SpecError, suggestion
from bayeshurdle.results.draws import DRAWS
from bayeshurdle.spec import read_toml

#: What two scenarios must share for their rows and draws to line up, with the defaults.
_ALIKE = {
    "by": None, "what": "mean", "q": None, "good": None, "welfare": False,
    "level": 0.95, "draws": DRAWS,
}  # fmt: skip
_KEYS = ("name", "against", "changes", "where", "tax", "budget", "calibration", *_ALIKE)


def read_scenarios(path: str) -> dict[str, dict[str, Any]]:
    """By name, the keywords of `result.scenario` and any `against`."""
    shared = read_toml(path)
    entries = shared.pop("scenario", {})
    entries = [entries] if isinstance(entries, dict) else entries
    if not (isinstance(entries, list) and entries and all(isinstance(e, dict) for e in entries)):
        raise SpecError(f"In {path}, start each scenario with the line [[scenario]].")
    scenarios = {}
    for number, entry in enumerate(entries, 1):
        keywords = shared | entry
        name = str(keywords.pop("name", f"scenario {number}"))
        for key in (key for key in keywords if key not in _KEYS):
            hint = suggestion(key, [*_KEYS, "scenario"])
            raise SpecError(f"In {path}, {name!r} has the unknown key {key!r}. {hint}")
        if "changes" not in keywords:
            raise SpecError(
                f"In {path}, {name!r} changes nothing. Add a line such as "
                "changes.price = { scale = 1.1 }."
            )
        if name in scenarios:
            raise SpecError(f"In {path}, two scenarios are called {name!r}. Rename one.")
        if "against" in keywords:
            keywords["against"] = str(keywords["against"])
            if keywords["against"] == name and "against" not in entry:  # The common base.
                del keywords["against"]
        scenarios[name] = keywords
    for name, base in contrasted(scenarios).items():
        _require_alike(scenarios, name, base, f"In {path}, {name!r} is set against {base!r}")
    return scenarios


def contrasted(scenarios: dict[str, dict[str, Any]]) -> dict[str, str]:
    """The base of each scenario that has one."""
    return {name: own["against"] for name, own in scenarios.items() if "against" in own}


def _require_alike(scenarios: dict[str, dict[str, Any]], name: str, base: str, lead: str) -> None:
    if base not in (others := [other for other in scenarios if other != name]):
        raise SpecError(f"{lead}, which is no other scenario. {suggestion(base, others)}")
    for key, default in _ALIKE.items():
        if scenarios[name].get(key, default) != scenarios[base].get(key, default):
            raise SpecError(
                f"{lead}, so both need the same {key!r}. Give it once, above the first scenario, "
                "or leave it out."
            )
