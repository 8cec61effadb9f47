"""Biogeme's MDCEV. It brings JAX, so it lives in an environment of its own."""

import json
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.job import Finding, Skipped, survey

#: Names the Python of that environment.
_SETTING = "BIOGEME_PYTHON"
# The model of models/mdcev-time-use.toml. Translations are in logs, which keeps them positive.
_SCRIPT = """
import json, time
import pandas as pd
from biogeme.database import Database
from biogeme.expressions import Beta, Numeric, Variable, exp
from biogeme.mdcev import GammaProfile
from biogeme.parameters import Parameters
from biogeme.results_processing import EstimateVarianceCovariance

data = pd.read_csv("data.csv")
goods = list(data.loc[:, "dropoff":"other"])
slopes = {"work": ["weekend", "full_time"], "leisure": ["weekend"]}
data["consumed"] = (data[goods] > 0).sum(axis=1)

def free(name, start=0):
    return Beta(name, start, None, None, 0)

def taste(good):
    level = Numeric(0) if good == "home" else free(f"{good}_Intercept")
    return sum((free(f"{good}_{x}") * Variable(x) for x in slopes.get(good, [])), level)

def fit():
    numbered = dict(enumerate(goods))
    tastes = {j: taste(good) for j, good in numbered.items()}
    translations = {j: exp(free(f"{good}_log_translation", 4)) for j, good in numbered.items()}
    return GammaProfile("time_use", tastes, translations).estimate_parameters(
        Database("days", data), Variable("consumed"), {j: Variable(g) for j, g in numbered.items()},
        parameters=Parameters(),  # Its defaults. Writing them to a file fails with newer tomlkit.
        generate_html=False, generate_yaml=False, save_iterations=False,
    )

for _ in range(2):
    start = time.perf_counter()
    found = fit()
    seconds = time.perf_counter() - start
by_hessian = EstimateVarianceCovariance.RAO_CRAMER
estimates = {
    f"taste[{good},{term}]": (
        found.get_parameter_value(f"{good}_{term}"),
        found.get_parameter_std_err(f"{good}_{term}", by_hessian),
    )
    for good in goods if good != "home" for term in ["Intercept", *slopes.get(good, [])]
}
json.dump([seconds, estimates], open("out", "w"), default=float)
"""


def time_use() -> Callable[[], Finding]:
    """It times its second fit, so starting Python and JAX are left out."""
    data, python = survey("time_use.csv"), os.environ.get(_SETTING)
    if not python:
        raise Skipped(f"{_SETTING} does not name the Python of an environment with Biogeme")

    def work() -> Finding:
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(Path(folder, "data.csv"), index=False)
            # Not `resolve`: the link in an environment is what makes Python use that environment.
            subprocess.run([Path(python).absolute(), "-c", _SCRIPT], cwd=folder, check=True)
            seconds, estimates = json.loads(Path(folder, "out").read_text())
        return Finding("", None, estimates, seconds)

    return work
