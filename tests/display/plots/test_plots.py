import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text

import hypdsl
from hypdsl.datasets import load

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # missing glyphs, collapsed layouts


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def test_means_are_drawn_with_the_data(chicks):
    figure = chicks.test("mu1 = mu2").plot()
    assert isinstance(figure, Figure)
    data, means = figure.axes[0].lines
    frame = load("chickwts")
    expected = frame.groupby("feed")["weight"].mean()
    assert means.get_ydata() == pytest.approx(expected.to_numpy())
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == list(expected.index)
    drawn = zip(
        expected.index[np.round(data.get_xdata()).astype(int)], data.get_ydata().round(6), strict=True
    )
    assert sorted(drawn) == sorted(zip(frame["feed"], frame["weight"], strict=True))


@pytest.mark.parametrize(
    ("name", "formula", "options", "lines", "across"),
    [
        ("toothgrowth", "len ~ C(dose) * supp", {}, "supp", "dose"),
        ("orthodont", "distance ~ Sex", {"subject": "Subject", "within": "age"}, "Sex", "age"),
    ],
)
def test_profiles_follow_their_legend(name, formula, options, lines, across):
    frame = load(name)
    (axes,) = hypdsl.fit(formula, frame, **options).test(f"no effect of {lines}").plot().axes
    expected = frame.pivot_table(formula.split()[0], lines, across)
    assert [text.get_text() for text in axes.get_legend().get_texts()] == list(expected.index)
    drawn = [line.get_ydata() for line in axes.lines if line.get_linestyle() == "-"]
    assert np.array(drawn) == pytest.approx(expected.to_numpy())


def test_an_estimate_is_drawn_with_its_interval_and_null_value(chicks):
    (axes,) = chicks.test("mu1 - mu2 <= 100").plot("estimates").axes
    target, interval = (part.get_segments()[0][:, 0] for part in axes.collections)
    assert target.tolist() == [100, 100]
    assert axes.lines[0].get_xdata() == pytest.approx([163.3833], abs=1e-4)
    # R: confint(lm(weight ~ feed, chickwts)) for feedhorsebean, with the sign turned.
    assert interval == pytest.approx([116.479570, 210.287097], abs=1e-6)


def test_a_long_difference_keeps_both_its_terms(iris):
    label = iris.test("V1 = V2").plot("estimates").axes[0].get_yticklabels()[1].get_text()
    assert label == "V[setosa, sepal_length, sepal_width]\n- V[versicolor, sepal_length, sepal_width]"


def test_an_observed_value_far_out_does_not_squeeze_the_null_distribution(chicks):
    near = chicks.test("mu3 = mu5")
    assert near.plot("null").axes[0].lines[-1].get_xdata()[0] == pytest.approx(near.statistic)
    far = chicks.test("mu1 = 0").plot("null")
    assert far.axes[0].get_xlim()[1] < 50
    assert any("→" in text for text in texts(far))


def test_h_is_drawn_beside_an_orthonormal_l(chicks):
    written, reduced = (
        a.images[0].get_array() for a in chicks.test("mu1 = mu2 = mu3 = mu1").plot("matrix").axes
    )
    assert written[:, :3].tolist() == [[1, -1, 0], [0, 1, -1], [-1, 0, 1]]
    assert np.asarray(reduced) @ np.asarray(reduced).T == pytest.approx(np.eye(2))


def test_heat_maps_hold_each_groups_correlations(iris):
    figure = iris.test("R1 = R2").plot()
    for axes, (name, group) in zip(figure.axes, load("iris").groupby("species"), strict=False):
        assert name in axes.get_title()
        assert np.asarray(axes.images[0].get_array()) == pytest.approx(group.iloc[:, :4].corr().to_numpy())


def test_lsd_plots():
    gasoline = load("gasoline")
    result = hypdsl.lsd_test("nm* ~ octane", gasoline)
    assert result.plot().axes[0].lines[0].get_xdata() == pytest.approx(gasoline["octane"].to_numpy())
    labels = [label.get_text() for label in result.plot("weights").axes[0].get_yticklabels()]
    assert labels == list(gasoline.filter(like="nm").var().nlargest(15).index)


@pytest.mark.parametrize(
    "kind", ["means", "profile", "estimates", "matrix", "covariance", "scores", "weights"]
)
def test_names_stay_text_whatever_the_users_settings(odd_data, odd_names, kind):
    responses = " + ".join(f"`{name}`" for name in odd_names)
    if kind in ("scores", "weights"):
        result = hypdsl.lsd_test(f"{responses} ~ g", odd_data)
    elif kind == "matrix":
        result = hypdsl.fit("`$x^$` ~ g", odd_data | {"g": odd_names[1:] * 7}).test("equal(mu)")
    else:
        result = hypdsl.fit(f"{responses} ~ g", odd_data).test(
            "V1 = V2" if kind == "covariance" else "mu1 = mu2"
        )
    with matplotlib.rc_context({"text.usetex": True}):
        figure = result.plot(kind)
    figure.savefig(io.BytesIO(), format="svg")  # $x^$ is not valid mathtext, so parsing it would raise
    assert any("$x^$" in text for text in texts(figure))
    assert kind != "profile" or "_under" in [
        text.get_text() for text in figure.axes[0].get_legend().get_texts()
    ]


@pytest.mark.parametrize("kind", ["means", "profile", "estimates", "matrix"])
def test_a_plot_of_thousands_of_responses_says_what_it_leaves_out(wide_data, kind):
    figure = hypdsl.fit("Y ~ g", wide_data).test("mu1 = mu2", n_resamples=99).plot(kind)
    assert any(" of 3,000" in text or "shown" in text for text in texts(figure))


def test_many_rows_are_sampled():
    rng = np.random.default_rng(0)
    figure = (
        hypdsl.fit("y ~ C(g)", {"y": rng.normal(size=20_000), "g": [1, 2] * 10_000}).test("mu1 = mu2").plot()
    )
    assert len(figure.axes[0].lines[0].get_xdata()) == 1_500
    assert any("1,500 of 20,000 points" in text for text in texts(figure))


@pytest.mark.parametrize(
    ("kind", "words"), [("nul", "Did you mean null?"), ("scores", "does not apply"), (3, "no plot called 3")]
)
def test_a_kind_that_cannot_be_drawn_lists_those_that_can(chicks, kind, words):
    with pytest.raises(hypdsl.HypdslError, match="means, estimates, residuals, null or matrix") as caught:
        chicks.test("mu1 = mu2").plot(kind)
    assert words in str(caught.value)


def test_the_image_is_transparent_and_the_users_settings_are_untouched(chicks):
    before = matplotlib.rcParams["font.size"], matplotlib.rcParams["text.parse_math"]
    png, _ = chicks.test("mu1 = mu2").plot()._repr_png_()
    assert (imread(io.BytesIO(png))[..., 3] == 0).mean() > 0.8
    assert (matplotlib.rcParams["font.size"], matplotlib.rcParams["text.parse_math"]) == before


def test_text_needs_no_matplotlib_and_a_figure_no_pyplot():
    code = """
import sys, hypdsl
from IPython.core.formatters import DisplayFormatter
result = hypdsl.from_summary(n=[3, 3], mean=[2, 3], sd=[1, 1]).test("mu1 = mu2")
repr(result)
print("matplotlib" in sys.modules, "image/png" in DisplayFormatter().format(result.plot())[0])
print("matplotlib.pyplot" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [
        "False",
        "True",
        "False",
    ]
