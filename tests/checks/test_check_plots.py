"""Each picture has labelled axes and draws the numbers of its table."""

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import bayeshurdle as bh
from tests.small_models import FAMILIES, households, posterior, tobit

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def line(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label))


@pytest.mark.parametrize("family", FAMILIES)
def test_every_picture_of_every_family_is_labelled(family):
    result, plots = posterior(family), bh.plots
    good, few = result.model.outcomes[-1], {"draws": 20}
    pictures = [
        plots.zeros(result, "quartile(x)", **few), plots.zeros(result.model, **few),
        plots.positives(result, good, **few), plots.positives(result.model, good, **few),
        plots.calibration(result, good), plots.predicted_actual(result, good),
        plots.residuals(result, good, **few), plots.residuals(result, good, against="x", **few),
        plots.prior_sensitivity(result),
        *plots.intervals(result, parameters=result.model.parameter_names[:2]).axes,
    ]  # fmt: skip
    for ax in pictures:
        assert ax.get_xlabel()
        assert ax.get_ylabel()
        assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()


def test_zeros_are_drawn_overall_and_by_group():
    data, ax = households(), pyplot.subplots()[1]
    assert bh.plots.zeros(posterior("tobit"), "weight", ax=ax) is ax
    zero = data["gas"] == 0
    expected = [zero.mean(), *zero.groupby(data["weight"]).mean()]
    np.testing.assert_allclose(line(ax, "data").get_xdata(), expected)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["all", "1", "2", "3"]


def test_positives_and_calibration_draw_the_data():
    result, y = posterior("tobit"), households()["gas"]
    amounts, shares = line(bh.plots.positives(result, draws=20), "data").get_data()
    np.testing.assert_allclose([np.mean(y[y > 0] <= x) for x in amounts], shares, atol=0.01)
    drawn = line(bh.plots.calibration(result), "bins").get_xydata()
    np.testing.assert_allclose(drawn, result.calibration()[["predicted", "observed"]])


def test_a_huge_amount_is_marked_not_hidden():
    data = households()
    data.loc[1005, "gas"] = 900.0
    ax = bh.plots.predicted_actual(posterior("tobit").model.at(posterior("tobit").params))
    assert len(line(ax, "households").get_xdata()) == 300
    ax = bh.plots.predicted_actual(tobit(data).at(posterior("tobit").params), what="mean_positive")
    assert line(ax, "1 higher").get_label() == "1 higher, up to 900"
    assert len(line(ax, "households").get_xdata()) == (data["gas"] > 0).sum() - 1


def test_residuals_are_drawn_in_order():
    result = posterior("tobit")
    drawn = line(bh.plots.residuals(result), "households").get_ydata()
    np.testing.assert_allclose(drawn, np.sort(result.residuals()["gas"]))
    assert bh.plots.residuals(result, against="predicted").get_xlabel() == "predicted mean of gas"


def test_ml_intervals_stand_beside_posterior_intervals():
    results = posterior("tobit").model.fit_ml(), posterior("Hurdle")
    figure = bh.plots.intervals(*results, level=0.8)
    figure.canvas.draw()
    panel = next(ax for ax in figure.axes if ax.get_xlabel() == "sigma")
    for drawn, result in zip(panel.lines[::2], results, strict=True):
        expected = result.summary(0.8).to_frame().loc["sigma", ["lower", "upper"]]
        np.testing.assert_allclose(drawn.get_xdata(), expected)
    assert len(figure.axes) == 5
    assert figure.legends[0].get_texts()[0].get_text() == "maximum likelihood, 80%"


@pytest.mark.parametrize("ic", ["aic", "waic"])
def test_a_comparison_draws_its_differences(ic):
    table = bh.compare(
        {f"${name}": posterior(name).model.fit_ml() for name in ("tobit", "Hurdle")}, ic
    )
    ax = bh.plots.comparison(table)
    ax.figure.canvas.draw()
    np.testing.assert_allclose(
        line(ax, "in all").get_xdata(), table.filter(like="_diff").iloc[:, 0]
    )
    assert ax.get_xlabel().startswith(ic.upper())


def test_high_pareto_k_is_named():
    data = households(30)
    data.loc[1007, "gas"] = 25.0
    ax = bh.plots.pareto_k(tobit(data, "gas ~ 1").fit_ml().loo())
    assert "1007" in [text.get_text() for text in ax.texts]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: bh.plots.positives(posterior("MDCEV")), "as in good='gas'"),
        (lambda fit: bh.plots.zeros(fit.params), "Give a result"),
        (lambda fit: bh.plots.calibration(fit.model), "Give a result"),
        (lambda fit: bh.plots.pareto_k(fit.waic()), r"result\.loo\(\)"),
        (lambda fit: bh.plots.comparison(fit.calibration()), r"compare\(\)"),
        (lambda fit: bh.plots.intervals(fit, parameters="rho"), "no parameter 'rho'"),
    ],
)
def test_bad_pictures(call, words):
    with pytest.raises(bh.SpecError, match=words):
        call(posterior("tobit"))
