"""What the figures show, and that nothing in them overlaps by the renderer's own measure."""

import dataclasses
import itertools
from functools import cache

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import both_time_bases, measure, resonant, s

import control_loewner as cl
from control_loewner._reports.plots import layout, stabilization

pytestmark = pytest.mark.filterwarnings("ignore::control_loewner.LoewnerWarning", "error::UserWarning:.*_reports.*")

OMEGA = np.geomspace(0.1, 100, 80)
TURN = 2 * np.pi


def noisy(sys, omega=OMEGA, **labels):
    return cl.fit(measure(sys, omega, proportional=0.02, **labels))


def in_band(low, high):
    """A fit of one resonance in the middle of a narrow band."""
    middle = (low + high) / 2
    rate = (high - low) / 10
    return noisy(ct.ss([[-rate, middle], [-middle, -rate]], [[0], [rate]], [[1, 0]], 0), np.linspace(low, high, 60))


FITS = {
    "plain": lambda: noisy(resonant(3)),
    "discrete": lambda: noisy(resonant(2, dt=0.02), np.linspace(0, np.pi / 0.02, 200)),
    "140 to 220 GHz": lambda: in_band(TURN * 140e9, TURN * 220e9),
    "75 to 110 GHz": lambda: in_band(TURN * 75e9, TURN * 110e9),
    "999 to 1001": lambda: in_band(999, 1001),
    "a part in a million": lambda: in_band(1e7, 1e7 + 10),
    "under a decade": lambda: in_band(1.5e-5, 9e-5),
    "stiff": lambda: cl.fit(ct.zpk([], [-1e-4, 0.3, -10 + 1e4j, -10 - 1e4j], 1e8), np.geomspace(1e-5, 1e5, 150)),
    "long labels": lambda: noisy(resonant(2, 12, 1), outputs=[f"_{k} $x^$ {'long ' * 20}" for k in range(12)]),
    "92 outputs": lambda: noisy(resonant(1, 92, 1), OMEGA[::2]),
    "tiny": lambda: cl.fit(1 / (s + 1), [0, 1, 2]),
    "gain": lambda: cl.fit(ct.tf(2, 1), OMEGA),
    "zero": lambda: cl.fit(0 * OMEGA, OMEGA),
}


@cache
def fitted(name):
    return FITS[name]()


@cache
def others():
    plant = 3 / (s + 1) / (s + 3)
    data = ct.frd(plant, OMEGA)
    reference = cl.achievable_reference(data, 1 / (s + 1) ** 2)
    drive = np.random.default_rng(0).normal(size=100)
    return {
        "fit": fitted("plain").report,
        "modes": cl.modes(fitted("plain")),
        "adaptive": cl.fit_adaptive(plant, (0.1, 10)).report,
        "time": cl.fit_time(ct.forced_response(ct.ss(0.5, 1, 0.5, 0, 1e-6), inputs=drive)).report,
        "parametric": cl.fit_parametric([ct.frd(p / (s + p), OMEGA) for p in range(1, 8)], np.arange(1.0, 8)).report,
        "bilinear": cl.fit_bilinear(cl.BilinearSystem([[-2]], [[0.5]], [[1]], [[2]]), OMEGA[::20]).report,
        "projection": cl.stabilize(1 / (s + 1e-3) / (s + 1e4) / (s - 1)).report,
        "reference": reference.report,
        "lddc": cl.lddc(data, reference).report,
        "synthesis": cl.tune(plant, "pi", w1=(s / 2 + 1) / (s + 0.01), w2=0.5).report,
        "stability": cl.check_stability(data, ct.tf(2, 1)),
        "comparison": cl.compare(plant, {f"controller with a gain of {k}": k for k in range(1, 7)}),
    }


each_report = pytest.mark.parametrize(
    "name",
    [
        "fit",
        "modes",
        "adaptive",
        "time",
        "parametric",
        "bilinear",
        "projection",
        "reference",
        "lddc",
        "synthesis",
        "stability",
        "comparison",
    ],
)


def panel(fig, title):
    return next(axes for axes in fig.axes if axes.get_title() == title)


def line(axes, label):
    return next(line for line in axes.lines if line.get_label().startswith(label))


def tick_labels(axis):
    low, high = sorted(axis.get_view_interval())
    pairs = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
    labels = [label for tick, label in pairs if low <= tick <= high] + axis.get_minorticklabels()
    return [label for label in labels if axis.get_visible() and label.get_text()]


def overlaps(fig):
    """The pairs of texts, legends and panels that overlap, and the legends that leave the figure."""
    fig.draw_without_rendering()
    artists = list(fig.texts)
    for axes in fig.axes:
        artists += [axes.title, axes.get_legend()]
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_visible():
                artists += [axis.label, axis.get_offset_text(), *tick_labels(axis)]
    boxes = [(artist, artist.get_window_extent()) for artist in artists if artist is not None]
    boxes = [(artist, box.padded(-0.5)) for artist, box in boxes if box.width > 1]
    found = [(a, b) for (a, first), (b, second) in itertools.combinations(boxes, 2) if first.overlaps(second)]
    found += [(artist, axes) for artist, box in boxes for axes in fig.axes if box.overlaps(axes.bbox)]
    return found + [(artist, fig) for artist, box in boxes if box.x0 < 0 or box.x1 > fig.bbox.x1]


def assert_legible(fig):
    assert not overlaps(fig)
    for axes in fig.axes:
        for axis in (axes.xaxis, axes.yaxis):
            texts = [label.get_text() for label in tick_labels(axis)]
            assert len(set(texts)) == len(texts)
            assert len(texts) >= 2 or "[" not in axis.get_label_text()
    plt.close(fig)


def test_overlaps_are_noticed():
    fig, axes = plt.subplots(figsize=(3, 3), layout="constrained")
    axes.plot([0, 1], label="line")
    assert not overlaps(fig)
    axes.legend()
    assert len(overlaps(fig)) == 1
    axes.set_xticks([0.5, 0.51])
    assert len(overlaps(fig)) == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_the_figures_of_a_fit_are_legible(name):
    model = fitted(name)
    for plot in (model.report.plot, model.report.plot_stabilization, cl.modes(model).plot):
        assert_legible(plot(Hz="Hz" in name))


@each_report
def test_every_figure_is_legible_and_in_the_unit_asked_for(name):
    report = others()[name]
    radians = report.plot()
    hertz = report.plot(Hz=True)
    assert_legible(radians)
    assert_legible(hertz)
    for fig, foreign in ((radians, "Hz"), (hertz, "/s")):
        assert not [text for text in fig.findobj(plt.Text) if foreign in text.get_text()]
    for first, second in zip(radians.axes, hertz.axes, strict=True):
        scale = TURN if "Hz" in second.get_xlabel() else 1
        for one, other in zip(first.lines, second.lines, strict=True):
            if one.get_transform() is first.transData:
                assert_allclose(one.get_xdata(), scale * np.asarray(other.get_xdata()))


@pytest.mark.parametrize(
    ("scale", "limits"),
    [("linear", (999.99, 1000.01)), ("linear", (-3e-40, 1e-40)), ("log", (1.1e9, 9e10)), ("symlog", (-1e12, 1e9))],
)
@pytest.mark.parametrize("axis", "xy")
def test_ticks_make_room_after_a_zoom_or_a_resize(scale, limits, axis):
    fig, axes = layout.figure("a", "title")
    axes["a"].set(**{f"{axis}scale": scale, f"{axis}label": "[unit]"})
    layout.finish(fig)
    axes["a"].set(**{f"{axis}lim": limits})
    fig.set_size_inches(3.5, 2)
    assert_legible(fig)


@pytest.mark.parametrize("name", ["140 to 220 GHz", "999 to 1001", "a part in a million", "under a decade"])
def test_a_tick_label_is_the_whole_value(name):
    fig = fitted(name).report.plot(Hz=True)
    fig.draw_without_rendering()
    labels = tick_labels(fig.axes[0].xaxis)
    prefixes = str.maketrans({"G": "e9", "M": "e6", "\N{MICRO SIGN}": "e-6"})
    read = [float(label.get_text().translate(prefixes)) for label in labels]
    assert_allclose(read, [label.get_position()[0] for label in labels], rtol=1e-13)


def test_the_unit_follows_the_setting_and_leaves_it_alone(monkeypatch):
    report = dataclasses.replace(fitted("plain").report, wild=OMEGA[[5]])
    monkeypatch.setitem(ct.config.defaults, "freqplot.Hz", True)
    assert_allclose(line(panel(report.plot(), "Error"), "data").get_xdata(), OMEGA / TURN)
    assert_allclose(line(panel(report.plot(), "Error"), "left out").get_xdata(), OMEGA[5] / TURN)
    assert report.plot_stabilization().axes[0].get_xlabel() == "Frequency [Hz]"
    assert report.plot(Hz=False).axes[0].get_xlabel() == "Frequency [rad/s]"
    assert ct.config.defaults["freqplot.Hz"] is True
    plt.close("all")
    with pytest.raises(ValueError, match="Hz must be True, False, or None"):
        report.plot(Hz="no")
    assert not plt.get_fignums()


@both_time_bases
def test_the_band_is_two_deviations(dt):
    report = noisy(resonant(2, dt=dt)).report
    fig = report.plot()
    radius = 2 * report.response_std(OMEGA)[0, 0]
    model = report.fitted[0, 0]
    phase = next(axes for axes in fig.axes if axes.get_ylabel() == "Phase [deg]")
    for axes, edges in (
        (fig.axes[0], 20 * np.log10(np.abs(model) + np.outer([-1, 1], radius))),
        (phase, np.degrees(np.unwrap(np.angle(model)) + np.outer([-1, 1], np.arcsin(radius / np.abs(model))))),
    ):
        corners = axes.collections[0].get_paths()[0].vertices
        assert_allclose(np.unique(corners[corners[:, 0] == OMEGA[40], 1]), edges[:, 40])
    assert_allclose(line(panel(fig, "Error"), "2 std").get_ydata(), 20 * np.log10(radius))
    orders = panel(fig, "Error against order")
    assert_allclose(orders.lines[0].get_data(), [report.orders, report.order_errors])
    assert line(orders, "order").get_xdata()[0] == report.order


def test_a_band_that_holds_zero_does_not_stretch_the_axes():
    report = cl.fit(measure(1 / (s + 1) ** 2, OMEGA, additive=0.05), order=4).report
    assert np.any(2 * report.response_std(OMEGA) > np.abs(report.fitted))
    assert report.plot().axes[0].get_ylim() == dataclasses.replace(report, estimate=None).plot().axes[0].get_ylim()


def test_a_report_without_an_estimate():
    report = dataclasses.replace(fitted("plain").report, estimate=None)
    assert not any(axes.collections or "order" in axes.get_title() for axes in report.plot().axes)
    with pytest.raises(ValueError, match="no fits of other orders.*fit its data"):
        report.plot_stabilization()


def test_a_long_even_sweep_is_thinned_without_losing_its_first_decades():
    omega = np.linspace(0, 100, 200_000)
    values = 1 / (1j * omega + 1)[None, None]
    report = dataclasses.replace(fitted("plain").report, omega=omega, data=values, fitted=values)
    drawn = report.plot().axes[0].lines[0].get_xdata()
    assert len(drawn) <= 4000
    assert_allclose(drawn[[0, 1, 2, -1]], omega[[1, 2, 3, -1]])


@pytest.mark.parametrize(("dt", "near", "reach"), [(0, [-1 + 5j, -1 - 5j, -3], 10), (0.02, [0.5j, -0.5j, 0.9], 3)])
def test_far_poles_are_put_at_the_edge_of_the_map(dt, near, reach):
    fig = dataclasses.replace(fitted("plain").report, poles=np.array([*near, 1e9]), dt=dt).plot()
    assert_legible(fig)
    axes = panel(fig, "Poles")
    assert np.abs([axes.get_xlim(), axes.get_ylim()]).max() < reach
    assert (dt > 0) < line(axes, "1 unstable off the scale, up to 1e+09").get_xdata()[0] < axes.get_xlim()[1]


@both_time_bases
def test_poles_are_marked_by_what_repeats(dt):
    def poles(*modes):
        upper = np.array([size * (-damping + 1j * np.sqrt(1 - damping**2)) for size, damping in modes])
        rates = np.r_[upper, upper.conj()]
        return np.exp(rates * dt) if dt else rates

    before = poles((1, 0.02), (2, 0.02), (3, 0.02), (4, -0.02), (5, 0))
    after = poles((1.009, 0.0209), (2, 0.0212), (3.04, 0.02), (4, -0.02), (5, 1e-13))
    frequency, orders, kinds = stabilization.marked_poles(np.array([0, 10, 12]), [np.zeros(0), before, after], dt)
    assert_allclose(frequency[orders == 12], [1.009, 2, 3.04, 4, 5])
    assert kinds[orders == 10].tolist() == ["new", "new", "new", "unstable", "new"]
    both = stabilization.BOTH
    assert kinds[orders == 12].tolist() == [both, stabilization.FREQUENCY, "new", "unstable", both]


@both_time_bases
def test_the_modes_of_the_plant_make_columns(dt):
    plant = resonant(2, 2, 1, dt=dt)
    report = noisy(plant).report
    frequency, orders = line(report.plot_stabilization(Hz=True).axes[0], stabilization.BOTH).get_data()
    for true in cl.modes(plant).frequency / TURN:
        assert set(orders[np.abs(frequency / true - 1) < 0.01]) >= set(report.orders[report.orders > 4])


def test_the_diagram_of_an_even_sweep_has_a_linear_axis():
    assert fitted("discrete").report.plot_stabilization().axes[0].get_xscale() == "linear"
    assert fitted("plain").report.plot_stabilization().axes[0].get_xscale() == "log"
