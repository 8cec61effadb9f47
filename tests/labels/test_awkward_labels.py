"""Labels as spreadsheets, SAS, Stata and databases give them. All data are synthetic."""

import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bayeshurdle as bh
from bayeshurdle.core.fronts import record_of
from bayeshurdle.data.evaluation import rows_where
from bayeshurdle.data.frames import as_frame
from bayeshurdle.data.labels import label_codes
from tests.labels import write_saved_fits
from tests.labels.relabelling import CONTAINERS, KINDS, relabelled

GROUPED = "y ~ np.log(p) + (1 | g)"


def panel():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(12), 8)
    p = rng.lognormal(0, 0.3, 96)
    y = np.exp(rng.normal(size=12)[g] + rng.normal(0, 0.4, 96)) * p**-0.6 * (rng.random(96) < 0.8)
    return pd.DataFrame({"y": y, "p": p, "g": g, "part": g % 3, "w": 1.0 + g % 2})


DATA = panel()


def fit(data, formula=GROUPED, cluster=None, **options):
    model = bh.Hurdle(formula, data, selection="1", **options)
    return model.fit_ml(draws=3, seed=0, progress=False, cluster=cluster)


def estimates(table):
    return table["estimate"].to_numpy()


def reloaded(result, folder):
    result.save(folder / "fit.nc")
    return bh.load(folder / "fit.nc")


@pytest.fixture(scope="module")
def plain():
    return fit(DATA)


@pytest.mark.parametrize("formula", [GROUPED, "y ~ np.log(p) + C(g)"])
def test_rows_of_a_mixture_that_hold_numbers_alone(formula):
    data = relabelled(DATA, ["g"], "mixture", "objects")
    found, right = fit(data, formula), fit(DATA, formula)
    for ask in (
        lambda f: f.elasticity("p", where="part == 1"),
        lambda f: f.total(where="part > 0"),
    ):
        np.testing.assert_allclose(estimates(ask(found)), estimates(ask(right)), 1e-4, 1e-12)
    np.testing.assert_allclose(
        estimates(found.predict(data[8:24])), estimates(found.predict())[8:24]
    )


def test_a_factor_that_is_a_mixture_can_be_set_and_compared_in_any_rows():
    kinds = pd.Series([100, 101, "150a"], dtype=object)[DATA.part].to_numpy()
    data = DATA.assign(k=kinds)
    found, right = fit(data, "y ~ C(k)"), fit(DATA, "y ~ C(part)")
    np.testing.assert_allclose(
        estimates(found.scenario({"k": "150a"}, data=data[data.part < 2])),
        estimates(right.scenario({"part": 2}, data=DATA[DATA.part < 2])),
        rtol=1e-5,
    )
    compared = fit(data, "y ~ I(k == '150a')")
    assert compared.predict(data[:16]).equals(compared.predict()[:16])
    for condition in ("k == 101", "k == '101'", "k in [101]", "k != 100 & k != '150a'"):
        np.testing.assert_array_equal(rows_where(condition, data), DATA.part == 1)


def test_a_bare_factor_of_long_integers_and_text():
    data = DATA.assign(k=[[2**60, 2**60 + 1, "a", "b", "c"][g % 5] for g in DATA.g // 2 + 2])
    found, rows = fit(data, "y ~ k"), data.k.isin([2**60, 2**60 + 1])
    np.testing.assert_allclose(
        estimates(found.predict(data[rows])), estimates(found.predict())[rows]
    )


def test_a_change_to_some_rows_leaves_the_long_labels_of_the_others():
    found = fit(relabelled(DATA, ["part"], "long integers", "nullable"), "y ~ C(part)")
    change = {"part": {"set": KINDS["long integers"](2), "where": "g < 6"}}
    right = fit(DATA, "y ~ C(part)").scenario({"part": {"set": 2, "where": "g < 6"}})
    np.testing.assert_allclose(estimates(found.scenario(change)), estimates(right), rtol=1e-6)


def test_flags_with_a_gap():
    data = DATA.assign(g=DATA.g < 6)
    found = fit(data, "y ~ 1 + (1 | g:part)")
    gapped = data.assign(g=data.g.astype("boolean").mask(data.index == 0))
    for table in (gapped, data.astype({"g": str})):
        np.testing.assert_allclose(
            estimates(found.predict(table))[1:], estimates(found.predict())[1:]
        )


@pytest.mark.parametrize(
    "table",
    [dict, pl.DataFrame, pa.table, lambda c: {n: pl.Series(v) for n, v in c.items()}],
    ids=["dict", "polars", "arrow", "dict of polars"],
)
def test_long_identifiers_with_one_missing_stay_apart(table):
    ids = [202401010000000001 + n for n in range(60)]
    codes = label_codes(as_frame(table({"id": [None, *ids]})), ["id"])
    assert codes.tolist() == list(range(-1, 60))


def test_long_decimals_stay_apart_in_a_saved_fit(plain, tmp_path):
    found = reloaded(fit(DATA.assign(g=[Decimal(10**20 + g) for g in DATA.g.tolist()])), tmp_path)
    np.testing.assert_allclose(estimates(found.predict()), estimates(plain.predict()))


def test_labels_that_floats_have_rounded_are_warned_of():
    with pytest.warns(bh.BayesHurdleWarning.of("labels_rounded"), match="as text"):
        bh.Hurdle(GROUPED, DATA.assign(g=2.0**60 + 100 * DATA.g), selection="1")


@pytest.mark.parametrize("retyped", [str, float, lambda g: f"{g}.0", lambda g: b"%d" % g])
def test_numbers_and_their_text_are_one_label(plain, retyped):
    other = DATA.assign(g=DATA.g.map(retyped))
    assert plain.predict(other).equals(plain.predict(DATA))
    np.testing.assert_allclose(
        estimates(fit(other).predict(DATA)), estimates(plain.predict()), rtol=1e-5
    )


@pytest.mark.parametrize("written", ["{:03}", " {}", "{}.00"])
def test_labels_that_are_nearly_the_known_ones_are_warned_of(plain, written):
    with pytest.warns(bh.BayesHurdleWarning.of("labels_nearly_known"), match="12 of them") as said:
        plain.predict(DATA.assign(g=DATA.g.map(written.format)))
    assert "0' for 0" not in said[0].message.args[0].worded(microdata=False)


def test_groups_that_are_truly_new_are_not_warned_of(plain):
    with warnings.catch_warnings(action="error"):
        plain.predict(DATA.assign(g=DATA.g.map("new {}".format)))


def test_codes_that_differ_by_leading_zeros_stay_apart():
    assert label_codes(pd.DataFrame({"g": ["7", "07", 7, 7.0]}), ["g"]).tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize("blank", ["", "  ", b""])
@pytest.mark.parametrize("container", CONTAINERS)
def test_blank_text_is_missing(blank, container):
    cells = [b"a", blank, b"b"] if isinstance(blank, bytes) else ["a", blank, "b"]
    frame = as_frame(CONTAINERS[container](pd.DataFrame({"x": [1, 2, 3]}), {"g": cells}))
    assert label_codes(frame, ["g"]).tolist() == [0, -1, 1]


def test_rows_with_a_blank_label_are_not_one_large_group():
    gaps = DATA.index % 4 == 0
    data = DATA.assign(g=DATA.g.astype(str).mask(gaps, ""))
    with pytest.warns(bh.BayesHurdleWarning, match="24 of 96 rows were dropped"):
        found = fit(data)
    np.testing.assert_allclose(found.params, fit(DATA[~gaps]).params, rtol=1e-5)
    assert fit(data, "y ~ 1").total(by="g").index[-1][0] == "missing"
    with pytest.raises(bh.DataError, match="cluster column 'g' is missing in 24 rows"):
        fit(data, "y ~ 1", cluster="g")


def test_bytes_in_another_encoding_stay_apart(tmp_path):
    data = DATA.assign(k=[["Süd", "Sød", "Nord"][n].encode("latin-1") for n in DATA.part])
    found = reloaded(fit(data, "y ~ k"), tmp_path)
    assert found.loglik == pytest.approx(fit(DATA, "y ~ C(part)").loglik)
    assert found.predict(data).equals(found.predict())


def test_text_that_looks_like_bytes_is_saved_as_it_is(tmp_path):
    data = DATA.assign(k=pd.Series([f"b'{n}'" for n in DATA.part], dtype=object))
    assert record_of(reloaded(fit(data, "y ~ k"), tmp_path).model).rows.frame["k"].tolist() == list(
        data.k
    )


@pytest.mark.parametrize(
    ("name", "mean", "total"),
    [("groups", 0.959609961, 40.6316659136), ("design", 0.890539887, 82.8621190564)],
)
def test_released_files_with_bytes_and_blanks_give_the_released_results(
    name, mean, total, tmp_path
):
    loaded = bh.load(write_saved_fits.FOLDER / f"{name}.nc")
    for found in (loaded, reloaded(loaded, tmp_path)):
        assert found.nobs == 96
        assert estimates(found.predict()).mean() == pytest.approx(mean, rel=1e-3)
        assert estimates(found.total(where="stratum == 's1'")) == pytest.approx(total, rel=1e-3)
        rows = write_saved_fits.households().iloc[[0, 3]]
        np.testing.assert_allclose(
            estimates(found.predict(rows)), estimates(found.predict())[[0, 3]]
        )


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("first", [2**60, -(2**60), 2**63, 10**25])
@pytest.mark.parametrize("gap", [[], [None]])
def test_long_integers_are_compared_exactly(first, container, gap):
    cells = [first, first + 1, first + 2, *gap]
    rest = pd.DataFrame({"x": range(len(cells))})
    frame = as_frame(CONTAINERS[container](rest, {"k": cells, "j": [first + 1] * len(cells)}))
    conditions = {
        f"k == {first + 1}": [1], f"k != {first + 1}": [0, 2], f"k > {first + 1}": [2],
        f"{first + 1} >= k": [0, 1], f"k in [{first}, {first + 2}]": [0, 2], "k == j": [1],
    }  # fmt: skip
    for condition, rows in conditions.items():
        assert np.flatnonzero(rows_where(condition, frame)).tolist() == rows, condition


def test_a_subset_by_a_long_integer():
    data = DATA.assign(k=2**60 + DATA.part)
    assert fit(data, "y ~ 1", subset="k == 1152921504606846977").nobs == 32


def test_a_long_code_for_a_missing_amount_still_matches_its_float():
    frame = pd.DataFrame({"income": [1.5, 99999999999999999.0]})
    assert rows_where("income != 99999999999999999", frame).tolist() == [True, False]


def test_a_number_too_large_for_a_float_is_refused():
    with pytest.raises(bh.DataError, match="more than 308 digits"):
        fit(DATA.assign(g=pd.Series([10**400 + g for g in DATA.g.tolist()], dtype=object)))


@pytest.mark.parametrize("kind", KINDS)
def test_clusters_and_cells(kind):
    data = relabelled(DATA, ["g", "part"], kind, "dict")
    found, right = (fit(table, "y ~ p", cluster="g") for table in (data, DATA))
    np.testing.assert_allclose(found.se, right.se)
    shares = {0: 1, 1: 2, 2: 5}
    weights = bh.poststratify(data, "part", {KINDS[kind](n): s for n, s in shares.items()})
    np.testing.assert_allclose(weights, DATA.part.map(shares) * 3 / 8)


def test_cells_named_by_text_as_in_a_toml_file():
    assert bh.poststratify({"size": [1, 1, 2]}, "size", {"1": 1, "2": 2}).tolist() == [0.5, 0.5, 2]


def test_imputation_takes_a_factor_for_one_whatever_its_labels():
    data = DATA.assign(p=(DATA.p * (1 + DATA.part % 2)).mask(DATA.y == 0))
    tables = data, relabelled(data, ["part"], "text", "objects")
    found, right = (fit(table, "y ~ p + C(part)").total() for table in tables)
    np.testing.assert_allclose(found, right)


def test_an_impossible_change_gets_its_own_remedy_and_keeps_its_rows_marked(plain):
    with pytest.raises(bh.DataError, match=r"Choose another, or limit it with `where`\.$") as error:
        plain.scenario({"p": {"set": 0, "where": "g == 0"}})
    assert "in 8 rows. Choose" in error.value.message.worded(microdata=False)
