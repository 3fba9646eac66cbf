"""Each figure shows the numbers that the API gives, under honest labels."""

import io
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from matplotlib import pyplot

import bayeslaplace as bl
from bayeslaplace.checks.empirical import observed_periods
from bayeslaplace.plots.checks import WORDING
from bayeslaplace.plots.record_band import record_band
from tests.plots import fits
from tests.plots.fits import BROKEN_MATHS, MARKUP, MATHS, UNITS

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")

BEFORE = ["stations", "tail_correlation", "residual_coefficient", "threshold_stability"]
BEFORE += ["mean_excess", "prior_predictive"]
AFTER = {
    "return_levels": lambda fit, ax: fit.plot.return_levels(ax=ax),
    "areal": lambda fit, ax: fit.plot.areal_return_levels(draws=5, ax=ax),
    "map": lambda fit, ax: fit.plot.map(fit.return_levels(50), ax=ax),
    "correlation": lambda fit, ax: fit.plot.correlation(ax=ax),
    "anisotropy": lambda fit, ax: fit.plot.anisotropy(ax=ax),
    **{name: lambda fit, ax, name=name: fit.plot.check(name, ax=ax) for name in WORDING},
}


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label).get_xydata().T


def rendered_text(ax):
    """What the renderer wrote. It breaks mathematics into separate letters."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(buffer := io.StringIO(), format="svg")
    nodes = ElementTree.fromstring(buffer.getvalue()).findall(".//{*}text")
    return " ".join(node.text or "" for node in nodes)


def test_matplotlib_waits_for_the_first_plot():
    code = "import sys, bayeslaplace as bl; bl.Model(bl.simulated_network(sites=3).records).plot; "
    code += "print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize("name", BEFORE + [f"fit {name}" for name in AFTER])
def test_a_plot_uses_its_axes_and_says_what_it_rests_on(name, model, fit):
    ax, is_fitted = pyplot.subplots()[1], name not in BEFORE
    drawn = AFTER[name[4:]](fit, ax) if is_fitted else getattr(model.plot, name)(ax=ax)
    assert drawn is ax
    assert len(pyplot.get_fignums()) == 1
    assert all([ax.get_xlabel(), ax.get_ylabel(), ax.get_title("left")])
    text = rendered_text(ax)
    assert "Source: simulated" in text
    assert ("Normal approximation" in text) == is_fitted
    assert "Not calibrated" not in text


@pytest.mark.parametrize("kind", ["network", "low", "one"])
def test_the_default_tail_has_its_plots(kind):
    model, fit = fits.default_model(kind), fits.default_fit(kind)
    for ax in model.plot.threshold_stability(), model.plot.mean_excess():
        thresholds, estimates = line(ax, "Estimate and 90% interval")
        assert np.isfinite(estimates).all()
        assert thresholds.min() < ax.collections[-1].get_segments()[0][0, 0] < thresholds.max()
    assert np.isfinite(line(model.plot.prior_predictive(draws=20), "Records")).all()
    ax = fit.plot.return_levels(per="year")
    periods, medians = line(ax, "Median and 90% interval")
    years, maxima = line(ax, "Records")
    assert np.median(np.abs(np.interp(years, periods, medians) - maxima)) < maxima.std() / 2
    assert (np.diff(medians) < 0).all() == (kind == "low")


def test_names_and_units_show_as_typed(model, fit):
    on_map = rendered_text(model.plot.stations())
    for name in (MARKUP, MATHS, BROKEN_MATHS):
        assert name in on_map
        for ax in fit.plot.return_levels(name), fit.plot.check("station_tail", site=name):
            assert f"at {name}" in rendered_text(ax)
            assert f"({UNITS})" in rendered_text(ax)
    assert f"({UNITS})" in on_map


def test_a_curve_holds_the_levels_and_the_records_at_their_periods(fit):
    ax = fit.plot.return_levels("e", longest=500)
    periods, medians = line(ax, "Median and 90% interval")
    levels = fit.return_levels(periods, at="e").squeeze()
    assert periods[-1] == pytest.approx(500)
    np.testing.assert_allclose(medians, levels.median("sample"), rtol=0.002)
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(float(levels[:, -1].quantile(0.95)), rel=0.005)

    series = fit.data.sel(site="e").dropna("time")  # its gap shortens its record
    years, values = line(ax, "Records")
    assert (years[0], values[0]) == pytest.approx(
        ((len(series) + 1) / fit.records_per_year, float(series.max()))
    )


def test_a_new_site_has_a_curve_but_no_records(fit, grid):
    assert [each.get_label() for each in fit.plot.return_levels(grid.isel(site=40)).lines] == [
        "Median and 90% interval"
    ]


@pytest.mark.parametrize("uncertainty", [False, True])
def test_each_cell_of_a_map_has_its_own_points_value(fit, grid, uncertainty):
    shuffled = grid.isel(site=np.random.default_rng(1).permutation(grid.sizes["site"]))
    levels = fit.return_levels(100, at=shuffled).squeeze()
    low, median, high = levels.quantile([0.05, 0.5, 0.95], "sample", method="nearest").values
    image = fit.plot.map(levels, uncertainty=uncertainty).images[0]
    west, east, south, north = image.get_extent()
    places = fit._posterior.spec.plane.project(np.column_stack([levels.lon, levels.lat]))
    pixels = image.get_array()
    columns, rows = ((places - [west, south]) / [east - west, north - south] * pixels.shape[::-1]).T
    shown = pixels[rows.astype(int), columns.astype(int)]
    np.testing.assert_allclose(shown.filled(np.nan), high - low if uncertainty else median)
    assert pixels.mask[0, 0]


def test_maps_are_in_true_proportion(model):
    ax = model.plot.stations(0.9, outline=fits.outline())
    dots, data = ax.collections[0], model.data
    np.testing.assert_allclose(dots.get_array(), data.quantile(0.9, "time"))
    assert ax.get_aspect() == 1
    bearing, _, metres = pyproj.Geod(ellps="WGS84").inv(
        *np.column_stack([data.lon, data.lat])[:2].ravel()
    )
    east, north = np.diff(dots.get_offsets()[:2], axis=0)[0]
    assert np.hypot(east, north) == pytest.approx(metres / 1000, rel=1e-3)
    assert np.degrees(np.arctan2(east, north)) == pytest.approx(bearing, abs=1.5)
    assert shapely.contains_xy(shapely.Polygon(ax.lines[0].get_xydata()), dots.get_offsets()).all()


def test_a_storm_and_its_records_share_their_colours(fit, grid):
    day = fit.data.sel(time=fit.data.mean("site").idxmax())
    ax = fit.plot.map(fit.simulate(at=grid, given=day, draws=1, seed=1), given=day)
    np.testing.assert_array_equal(ax.collections[0].get_array(), day.dropna("site"))
    assert ax.collections[0].get_clim() == ax.images[0].get_clim()


def test_a_simulated_map_says_what_it_shows(fit):
    def title(values, **options):
        return fit.plot.map(values, **options).get_title("left").replace("\n", " ")

    fields = fit.simulate(given=fit.data.sel(time="2003-01-05"), draws=3, seed=1)
    assert title(fields) == "Median field given the records of 2003-01-05"
    assert title(fields[0]) == "One possible field given the records of 2003-01-05"
    assert title(fit.simulate(draws=1, seed=1)) == "One simulated day"
    level = fit.return_levels(100, draws=3).sel(period=100, site="e")
    assert title(fit.simulate(given=level, draws=3)).endswith("given the 100-year level at e")


def test_the_ticks_lie_at_their_longitudes_and_latitudes(model):
    ax = model.plot.stations()
    lon, lat = model._spec.plane.centre
    plane = pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, ellps="WGS84", units="km")
    (west, _), (south, _) = ax.get_xlim(), ax.get_ylim()
    assert min(len(ax.get_xticks()), len(ax.get_yticks())) >= 2
    for km, label in zip(ax.get_xticks(), ax.get_xticklabels(), strict=True):
        assert f"{plane(km, south, inverse=True)[0]:.3g}°E" == label.get_text()
    for km, label in zip(ax.get_yticks(), ax.get_yticklabels(), strict=True):
        assert f"{plane(west, km, inverse=True)[1]:.4g}°N" == label.get_text()


@pytest.mark.parametrize("inches", [3, 7])
def test_names_never_overlap(inches):
    records = bl.simulated_network(sites=40, winters=3).records
    ax = fits.model_of(records).plot.stations(ax=pyplot.subplots(figsize=(inches, inches))[1])
    ax.figure.canvas.draw()
    names = [text for text in ax.texts if text.get_text().startswith("sim") and text.get_visible()]
    boxes = [name.get_window_extent() for name in names]
    assert len(boxes) >= (36 if inches == 7 else 8)
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize(("per", "lasting"), [("year", 1), ("storm", 1), ("day", 1), ("day", 4)])
def test_nine_records_in_ten_fall_in_their_band(fit, per, lasting):
    """Exponential records, whose levels are known, and in which a value may last some days."""
    spec, rng = fit._posterior.spec, np.random.default_rng(1)
    days, per_year = len(spec.records), spec.records_per_year
    records = np.repeat(rng.standard_exponential((300, days)), lasting, axis=1)[:, :days]
    periods = np.geomspace(1.001 if per == "year" else 0.05, 1e4, 200)
    chances = 1 - (1 - 1 / periods) ** (1 / per_year) if per == "year" else 1 / periods / per_year
    levels = xr.DataArray([-np.log(chances)], {"period": periods, "per": per}, ("sample", "period"))
    plotted = observed_periods(spec, records[0], per)[0][:8]
    low, _, high = record_band(spec, records[0], plotted, levels, 1)
    highest = np.array([observed_periods(spec, each, per)[1][:8] for each in records])
    assert (highest < low).mean() == pytest.approx(0.05, abs=0.03)
    assert (highest > high).mean() == pytest.approx(0.05, abs=0.03)


def test_the_trace_needs_chains(fit):
    with pytest.raises(ValueError, match="ran no chains"):
        fit.plot.trace()


def test_planar_stations_take_an_outline_in_km_only():
    model = fits.model_of(bl.simulated_network(sites=4, winters=5).records)
    ax = model.plot.stations(outline=shapely.box(0, 0, 200, 250))
    np.testing.assert_array_equal(ax.lines[0].get_xydata().max(axis=0), [200, 250])
    with pytest.raises(ValueError, match="planar"):
        model.plot.stations(outline=fits.outline())


def test_the_ellipse_and_the_curves_follow_the_anisotropy(fit):
    draws = fit.idata["posterior"]
    east, north = line(fit.plot.anisotropy(), "Median and 90% interval")
    radii = np.hypot(east, north)
    bearing = np.degrees(np.arctan2(east, north))[radii.argmax()] % 180
    assert bearing == pytest.approx(float(draws["anisotropy_bearing"].median()), abs=4)
    ratio = float(draws["anisotropy_ratio"].median())
    assert radii.max() / radii.min() == pytest.approx(ratio, rel=0.05)

    ax = fit.plot.correlation()
    (distances, along), (_, across) = line(ax, "Along the main axis"), line(ax, "Across it")
    assert np.interp(100 * ratio, distances, along) == pytest.approx(
        np.interp(100, distances, across), abs=0.01
    )
    assert np.interp(100, distances, along) > np.interp(100, distances, across) + 0.02


def test_the_direction_plot_peaks_at_the_true_bearing():
    records, _, truth = bl.simulated_network(sites=25)
    bearings, curve = line(fits.model_of(records).plot.tail_correlation("direction"), "u = 0.9")
    assert bearings[curve.argmax()] == pytest.approx(truth["anisotropy_bearing"], abs=15)


def test_a_failed_check_says_so_and_names_the_station():
    records = fits.network()[0].copy()
    records.loc[:, MATHS] = (1.3 * records.loc[:, MATHS]).round()
    fit = fits.quick_fit(fits.model_of(records, correlation=bl.Matern(anisotropic=True)))
    fit.check(draws=100)
    ax = fit.plot.check("station_count")
    assert "failed" in ax.get_title("left")
    assert MATHS in rendered_text(ax)
    counts = fit.idata["predictive_checks"]["station_count_observed"]
    assert counts.sel(site=MATHS).item() in line(ax, "Outside the range")[1]


def test_one_station_gets_its_curve_and_clear_refusals():
    fit = fits.lone_fit()
    assert "Not calibrated" in rendered_text(fit.plot.return_levels())
    for plot in fit.plot.correlation, fit.plot.anisotropy, lambda: fit.plot.check("spatial_sum"):
        with pytest.raises(ValueError, match="two or more stations"):
            plot()
    with pytest.raises(ValueError, match="needs coordinates"):
        fit.plot.map(fit.return_levels(10))


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda m, f: m.plot.stations(99), "between 0 and 1"),
        (lambda m, f: m.plot.tail_correlation("height"), "direction"),
        (lambda m, f: m.plot.mean_excess("nowhere"), "station's label"),
        (lambda m, f: f.plot.return_levels(["e", "f"]), "one site"),
        (lambda m, f: f.plot.return_levels(longest=0), "longest"),
        (lambda m, f: f.plot.map(f.return_levels([10, 100])), r"\.sel\(period="),
        (lambda m, f: f.plot.map(f.data[0], uncertainty=True), "several draws"),
        (lambda m, f: f.plot.map(f.data[0] * np.nan), "no value is finite"),
        (lambda m, f: f.plot.check("qq"), "station_tail"),
        (lambda m, f: f.plot.check("roughness", site="e"), "goes with"),
    ],
)
def test_a_refusal_leaves_no_empty_figure(model, fit, plot, message):
    with pytest.raises(ValueError, match=message):
        plot(model, fit)
    assert not pyplot.get_fignums()
