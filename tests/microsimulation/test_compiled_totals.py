"""Totals from the compiled loop equal NumPy's, and nothing depends on the number of cores."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.analysis.microsimulation import fused, study
from bayeshurdle.engine import program
from bayeshurdle.engine.threads import in_threads
from tests.small_models import households, small_model, two_part

DATA = households(600)
PRICED = "gas ~ x + np.log(gas_price)"
MODELS = {
    "two-part": lambda: two_part(DATA, PRICED, weights="weight"),
    "gamma": lambda: two_part(DATA, f"{PRICED} + offset(z)", dist="gamma", link="logit"),
    "double": lambda: small_model("Hurdle", DATA, formula=PRICED, correlated=True),
    "new groups": lambda: two_part(DATA, f"{PRICED} + (1 | region)"),
    "known groups": lambda: two_part(DATA, f"{PRICED} + (1 + x | region)"),
    "SHE": lambda: small_model("HouseholdDemand", DATA, price="gas_price"),
}


def analyses(fit):
    change = {"gas_price": {"scale": 1.2}}
    return [
        fit.elasticity("gas_price"),
        fit.effects(["x", "gas_price"]),
        fit.scenario(change, tax="gas_price", by="region", calibration="multiplicative"),
        fit.scenario(change, by="x > 1"),
    ]


@pytest.mark.parametrize("name", MODELS)
def test_compiled_totals_equal_numpys(name, monkeypatch):
    fit = MODELS[name]().fit_map(draws=20, starts=1)
    fit = fit.for_new_groups() if name == "new groups" else fit
    expected = analyses(fit)
    monkeypatch.setattr(fused, "LEAST_CELLS", 0)
    monkeypatch.setattr(fused, "_ROWS", 400)
    monkeypatch.setattr(study.Study, "stream", lambda *_: pytest.fail("NumPy was used"))
    for found, table in zip(analyses(fit), expected, strict=True):
        pd.testing.assert_frame_equal(found, table, rtol=1e-7, atol=1e-10)


def test_a_simulated_prediction_is_left_to_numpy(monkeypatch):
    fit = small_model("MDCEV").fit_map(draws=5)
    expected = fit.elasticity("gas_price")
    monkeypatch.setattr(fused, "LEAST_CELLS", 0)
    pd.testing.assert_frame_equal(fit.elasticity("gas_price"), expected)


def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    whole = MODELS["double"]().fit_ml()
    monkeypatch.setattr(program, "_ROWS_IN_A_PART", 128)
    monkeypatch.setattr(fused, "_ROWS", 128)
    found = []
    for threads in "13":
        monkeypatch.setenv("BAYESHURDLE_THREADS", threads)
        fit = MODELS["double"]().fit_ml()
        tables = fit.draws, fit.elasticity("gas_price"), fit.predict(), fit.loo().pointwise
        found.append([table.to_numpy(float) for table in tables])
    for one, several in zip(*found, strict=True):
        np.testing.assert_array_equal(one, several)
    np.testing.assert_allclose(fit.params, whole.params, rtol=1e-6)
    assert fit.loglik == pytest.approx(whole.loglik, abs=1e-9)


def test_threads_do_not_multiply_inside_workers(monkeypatch):
    def threads_used():
        return set(in_threads(lambda _: threading.current_thread(), range(9)))

    monkeypatch.setenv("BAYESHURDLE_THREADS", "3")
    assert threading.current_thread() not in threads_used()
    with ThreadPoolExecutor(1) as executor:
        assert executor.submit(threads_used).result() == {
            executor.submit(threading.current_thread).result()
        }
    monkeypatch.setenv("BAYESHURDLE_THREADS", "many")
    with pytest.raises(bh.SpecError, match="BAYESHURDLE_THREADS is 'many'"):
        threads_used()


def test_an_error_stops_the_work_that_has_not_begun(monkeypatch):
    monkeypatch.setenv("BAYESHURDLE_THREADS", "2")
    begun = []
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda n: begun.append(n) or 1 / (n - 3), range(1000)))
    assert len(begun) < 8
