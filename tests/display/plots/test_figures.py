"""The options that every plot takes, and the factors that a plot of the means shows."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text

import hypdsl
from hypdsl.datasets import load


def pixels(figure):
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=40, facecolor="white")
    buffer.seek(0)
    return imread(buffer)[..., :3]


def brackets(axes):
    """By the places of the two means."""
    lines = [line.get_xdata() for line in axes.lines if line.get_linewidth() == 0.7]
    return {(round(x[0]), round(x[-1])): text.get_text() for x, text in zip(lines, axes.texts, strict=True)}


@pytest.fixture(scope="module")
def blocks():
    rng = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([list("uvwxy"), list("abc"), list("pq")], names=["block", "A", "B"])
    return cells.to_frame(index=False).assign(y=rng.normal(size=30))


def test_labels_size_and_black_text(teeth):
    figure = teeth.means("dose by supp").plot(title="T", xlabel="X", ylabel=r"$\mu$m", size=(3.3, 2))
    (axes,) = figure.axes
    assert (figure.get_suptitle(), axes.get_xlabel(), axes.get_ylabel()) == ("T", "X", r"$\mu$m")
    assert axes.yaxis.label.get_parse_math()
    assert figure.get_size_inches().tolist() == [3.3, 2]
    assert {to_hex(text.get_color()) for text in figure.findobj(Text)} == {"#000000"}


@pytest.mark.parametrize("kind", ["profile", "estimates", "residuals", "null", "matrix"])
def test_a_plot_goes_into_the_users_axes_in_greys(teeth, kind):
    figure = Figure(figsize=(7, 3))
    other, ax = figure.subplots(1, 2)
    (own,) = other.plot([1, 2], color="#3d8fd1")
    assert teeth.test("no effect of dose").plot(kind, ax, title="B", grayscale=True) is figure
    assert ax.has_data()
    assert ax.get_title().startswith("B")
    assert (figure.get_size_inches().tolist(), figure.get_suptitle()) == ([7, 3], "")
    assert all(axes.get_position().x0 > 0.5 for axes in figure.axes[1:])
    assert own.get_color() == "#3d8fd1"
    own.remove()
    assert np.ptp(pixels(figure), axis=-1).max() == 0


def test_in_greys_each_group_has_its_own_marker_and_dash(teeth):
    (axes,) = teeth.anova().plot(grayscale=True).axes
    for lines in (axes.lines, axes.get_legend().get_lines()):
        assert [(line.get_marker(), line.get_linestyle()) for line in lines] == [("o", "-"), ("s", "--")]


def test_names_stay_text_in_the_users_axes(odd_data):
    ax = Figure().subplots()
    data = {"$y^$": odd_data["a_b%"], "g": ["$x^$", "b"] * 21}
    pixels(hypdsl.fit("`$y^$` ~ g", data).means().plot(ax=ax))  # parsing these as mathtext would raise
    assert ax.get_ylabel() == "$y^$"


def test_brackets_have_the_adjusted_pvalues(chicks):
    # R: TukeyHSD(aov(weight ~ feed, chickwts)) has 8 of 15 below 0.05.
    expected = {(0, 4): "p = .008", (1, 4): "p = .004", (4, 5): "p = .004"}
    expected |= dict.fromkeys([(0, 1), (0, 2), (1, 3), (1, 5), (2, 5)], "p < .001")
    for outcome in (chicks.report("pairwise feed", adjust="tukey"), chicks.means()):
        figure = outcome.plot(brackets=True)
        assert brackets(figure.axes[0]) == expected
        assert "8 of 15" in figure.get_suptitle()
        assert "Tukey" in figure.get_suptitle()


def test_brackets_join_the_marginal_means_that_were_compared(teeth):
    (axes,) = teeth.report("consecutive dose").plot(brackets=True).axes
    assert axes.lines[1].get_ydata() == pytest.approx([10.605, 19.735, 26.1])
    assert list(brackets(axes)) == [(0, 1), (1, 2)]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("equal(mu)", {"brackets": True}, "does not compare two means"),
        ("mu1 - mu2 = 5", {"brackets": True}, "does not compare two means"),
        ("mu1 = mu2", {"brackets": True, "kind": "null"}, "only in the plot"),
        ("mu1 = mu2", {"greyscale": True}, "Did you mean grayscale"),
        ("mu1 = mu2", {"size": (800, 600)}, "in inches"),
        ("mu1 = mu2", {"ax": [1, 2]}, "one matplotlib Axes"),
    ],
)
def test_mistakes_are_refused(chicks, text, options, words):
    with pytest.raises(hypdsl.HypdslError, match=words):
        chicks.test(text).plot(**options)


def test_blocks_are_averaged_over(blocks):
    figure = hypdsl.fit("y ~ block + A * B", blocks).anova().plot()
    drawn = [line.get_ydata() for line in figure.axes[0].lines]
    assert np.array(drawn) == pytest.approx(blocks.pivot_table("y", "B", "A").to_numpy())
    assert "averaged over block" in figure.get_suptitle()
    additive = hypdsl.fit("y ~ A + block", blocks)
    assert [axes.get_xlabel() for axes in additive.anova().plot().axes] == ["A", "block"]
    (axes,) = additive.test("no effect of A").plot().axes
    limits = np.array(axes.collections[0].get_segments())[:, :, 1]
    assert limits == pytest.approx(additive.means("A").to_frame()[["lower", "upper"]].to_numpy())


@pytest.mark.parametrize("left", ["wl*", "wl_1 + wl_2", "wl_*"])
def test_the_axis_of_wide_data_is_called_by_the_stem(left):
    data = load("orthodont").assign(wl_1=lambda d: d.distance, wl_2=lambda d: d.distance**0.5)
    result = hypdsl.fit(f"{left} ~ Sex", data[["Sex", "wl_1", "wl_2"]], within="week").anova(statistic="F")
    assert result.plot().axes[0].get_ylabel() == "wl"


def test_relative_effects_are_averaged_too():
    model = hypdsl.fit("len ~ supp * C(dose)", load("toothgrowth"), ranks=True)
    (axes,) = model.report("pairwise dose").plot(brackets=True).axes
    ranks = load("toothgrowth").assign(p=lambda d: (d.len.rank() - 0.5) / 60)
    points = next(line for line in axes.lines if len(line.get_ydata()) == 3)
    assert points.get_ydata() == pytest.approx(ranks.groupby("dose").p.mean().to_numpy())
    assert "Relative effects" in repr(model.anova())


def test_only_ratios_get_a_logarithmic_axis():
    model = hypdsl.from_summary(100, [0.2, 0.35], family="binomial")
    scales = [
        model.report(f"pairwise group on {scale}").plot().axes[0].get_xscale() for scale in ("mu", "eta")
    ]
    assert scales == ["linear", "log"]
