"""The type of a label, a gap and the table's library change no result. All data are synthetic."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.data.frames import as_frame
from bayeshurdle.data.labels import group_codes, label_codes, learn_labels
from tests.labels.relabelling import CONTAINERS, KINDS, relabelled
from tests.small_models import FAMILIES, households, small_model, with_effects

LABELS = ["region", "stratum", "kind"]
DESIGN = {"weights": "weight", "strata": "stratum", "psu": "region"}


@pytest.mark.parametrize(("kind", "container"), list(product(KINDS, CONTAINERS)))
def test_a_code_depends_on_no_other_row(kind, container):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": 0.0, "a": rng.permutation(60) % 12, "b": np.arange(60) // 30})
    gapped = data.assign(a=data.a.mask(data.index % 7 == 0))
    known = gapped.a.notna().to_numpy()
    for names in (["a"], ["a", "b"]):
        frame = as_frame(relabelled(gapped, names, kind, container))
        truth = gapped.groupby(names, sort=False).ngroup()[known]
        codes = label_codes(frame, names)
        assert (codes[~known] == -1).all()
        np.testing.assert_array_equal(pd.factorize(codes[known])[0], pd.factorize(truth)[0])
        levels = learn_labels(frame, names)
        codes = group_codes(levels, frame, names)
        assert len(levels) == truth.nunique() == len(set(codes[known]))
        assert sorted(codes[~known]) == list(len(levels) + np.arange((~known).sum()))
        for rows in (known, known & (data.a % 3 > 0), known & (data.a % 3 == 0)):
            for other in (container, rng.choice(list(CONTAINERS))):
                part = as_frame(relabelled(data[rows], names, kind, other))
                np.testing.assert_array_equal(group_codes(levels, part, names), codes[rows])


def survey(gap):
    data, row = households(144).reset_index(drop=True), np.arange(144)
    shift = np.random.default_rng(1).lognormal(0, 0.4, 12)[row // 12]
    data = data.assign(gas=data.gas * shift, power=data.power * shift, region=row // 12)
    data = data.assign(stratum=row // 48, kind=row % 3)
    if not gap:
        return data
    # One more row, which counts for nothing and has no labels.
    return pd.concat([data.iloc[:1].assign(weight=0.0, **dict.fromkeys(LABELS, np.nan)), data])


def fitted(family, structure, table):
    if structure == "groups":
        options = with_effects(family, "C(kind) + (1 | region)")
    else:
        options = with_effects(family, "C(kind)") | {"design": DESIGN}
    return small_model(family, table, **options).fit_ml(draws=2, seed=0, progress=False)


def results(fit, structure, some):
    """Numbers that no order of the labels can change. `some` holds a few of the fit's rows."""
    good = fit.model.outcomes[0]
    found = [fit.loglik, fit.nobs, *np.ravel(fit.predict(some, good=good)["estimate"])]
    if structure == "groups":
        return [*found, *np.sort(fit.group_effects()["estimate"])]
    totals = fit.total(by="stratum", good=good, progress=False)
    assert (totals["se"] > 0).all()  # They come from draws, which another base level changes.
    errors = fit.se[~fit.se.index.str.contains("kind|Intercept")]
    return [*found, fit.df, *np.sort(totals["estimate"]), *errors]


def few_rows():
    """In a mixture, their labels are all numbers."""
    return survey(gap=False).query("region in [4, 5] and kind > 0")


@cache
def expected(family, structure):
    return results(fitted(family, structure, survey(gap=False)), structure, few_rows())


def cases():
    """Each kind of label in each family. The quick suite has two kinds a family."""
    rng = np.random.default_rng(23)
    for number, (family, structure) in enumerate(product(FAMILIES, ["groups", "design"])):
        for place, kind in enumerate(KINDS):
            container, later = map(str, rng.choice(list(CONTAINERS), 2))
            marks = [] if place == (number + 2) % len(KINDS) else [pytest.mark.slow]
            gap = bool(rng.integers(2))
            yield pytest.param(family, structure, kind, container, later, gap, marks=marks)


@pytest.mark.parametrize(("family", "structure", "kind", "container", "later", "gap"), [*cases()])
def test_in_each_family(family, structure, kind, container, later, gap, tmp_path):
    fit = fitted(family, structure, relabelled(survey(gap), LABELS, kind, container))
    some = relabelled(few_rows(), LABELS, kind, later)
    found = results(fit, structure, some)
    # Another base level or order of groups moves the optimiser's last digits.
    np.testing.assert_allclose(found, expected(family, structure), rtol=1e-4, atol=1e-5)
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(results(bh.load(tmp_path / "fit.nc"), structure, some), found, 1e-9)
