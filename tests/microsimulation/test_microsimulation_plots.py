import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayeshurdle as bh


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_demand_curve_has_a_line_for_each_group(two_part, ax):
    curve = two_part.demand_curve("price", [2, 3, 4], by="region")
    bh.plots.demand_curve(curve, "elasticity", ax=ax)
    assert [line.get_label() for line in ax.lines] == ["east", "north", "west"]
    expected = curve.loc["west"].xs("elasticity", level="statistic")["estimate"]
    np.testing.assert_array_equal(ax.lines[2].get_xydata().T, [[2, 3, 4], expected])


@pytest.mark.parametrize("variable", ["price", "income"])
def test_the_histogram_holds_every_household_and_marks_the_weighted_mean(two_part, ax, variable):
    bh.plots.elasticities(two_part.elasticity(variable, per_household=True), -1.0, ax=ax)
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(1)
    mean = two_part.elasticity(variable).loc["mean_micro", "estimate"]
    assert [line.get_xdata()[0] for line in ax.lines] == pytest.approx([mean, -1])


def test_incidence_shows_the_burden_of_the_chosen_good(two_part, ax):
    table = two_part.scenario({"price": {"add": 1}}, tax="price", by="region", budget="income")
    both = pd.concat({"tea": table * 2, "coffee": table}, names=["good"])
    bh.plots.incidence(both, good="coffee", ax=ax)
    expected = table.xs("burden_to_budget", level="statistic")["estimate"]
    np.testing.assert_array_equal([bar.get_height() for bar in ax.patches], expected)
    with pytest.raises(bh.SpecError, match="several goods"):
        bh.plots.incidence(both, ax=ax)


@pytest.mark.parametrize("plot", ["demand_curve", "elasticities", "incidence"])
def test_the_wrong_table_is_refused(two_part, ax, plot):
    for wrong in (two_part, two_part.elasticity("price")):
        with pytest.raises(bh.SpecError, match="Pass the table that"):
            getattr(bh.plots, plot)(wrong, ax=ax)


@pytest.mark.parametrize(
    ("groups", "words"), [(4, 0), (10, 3), (20, 1), (6, 12), (50, 1), (150, 2)]
)
def test_the_labels_of_groups_do_not_overlap(groups, words):
    labels = [f"{'region ' * words}{number}" for number in range(groups)]
    index = pd.MultiIndex.from_product([labels, ["mean_change"]], names=["area", "statistic"])
    ax = bh.plots.incidence(pd.DataFrame({"estimate": 1.0, "lower": 0.0, "upper": 2.0}, index))
    ax.figure.canvas.draw()
    texts = ax.get_xticklabels()
    apart = np.diff(ax.transData.transform([(x, 0) for x in ax.get_xticks()])[:, 0]).min()
    angle = np.radians(texts[0].get_rotation())
    assert (angle == 0, len(texts) == groups) == (words == 0, groups < 150)
    for text in texts:
        text.set_rotation(0)
        box = text.get_window_extent()
        # Parallel slanted lines are clear of each other once they are a line's height apart.
        assert box.height <= apart * np.sin(angle) if angle else box.width <= apart
