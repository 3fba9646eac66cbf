"""The report as a client sees it, in headless Chromium."""

import re
import shutil
from typing import NamedTuple

import numpy as np
import pytest
from playwright.sync_api import Page, sync_playwright
from scipy import stats

from tests.plots import fits

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
FLAGS += ["--disable-background-networking", "--disable-component-update"]
PHONE = 360

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")


class Visit(NamedTuple):
    page: Page
    requests: list
    complaints: list


@pytest.fixture(scope="module")
def visit(report):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        page = browser.new_page(viewport={"width": PHONE, "height": 740}, is_mobile=True)
        visit = Visit(page, [], [])
        page.on("request", lambda request: visit.requests.append(request.url))
        page.on("console", lambda message: visit.complaints.append(message.text))
        page.on("pageerror", lambda error: visit.complaints.append(error))
        page.goto(report.as_uri(), wait_until="networkidle")
        yield visit
        browser.close()


def test_it_asks_for_nothing_and_logs_nothing(visit, report):
    assert [url for url in visit.requests if not url.startswith("data:")] == [report.as_uri()]
    assert visit.complaints == []


def test_it_is_legible_on_a_phone(visit):
    page = visit.page
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE
    hidden = "tables => tables.map(t => t.scrollWidth - t.clientWidth)"
    assert max(page.eval_on_selector_all(".table", hidden)) == 0
    size = "parseFloat(getComputedStyle(e).fontSize)"
    assert (
        min(page.eval_on_selector_all("p, li, th, td, small", f"es => es.map(e => {size})")) >= 12
    )
    scale = "Math.hypot(e.getScreenCTM().a, e.getScreenCTM().b)"
    assert min(page.eval_on_selector_all("svg text", f"es => es.map(e => {size} * {scale})")) >= 9


def test_names_show_as_typed(visit):
    page = visit.page
    assert page.title() == page.inner_text("h1") == fits.MARKUP
    assert page.locator("b, i").count() == 0
    in_figures = page.locator("svg text").all_text_contents()
    for name in fits.network()[0]["site"].values:
        assert name in page.locator("#levels tbody th").all_inner_texts()
        assert name in in_figures
    assert f"Level ({fits.UNITS})" in in_figures


def test_the_findings_and_the_warnings_come_first(visit):
    sections = visit.page.eval_on_selector_all("section", "all => all.map(s => s.id)")
    assert sections == [
        "summary",
        "warnings",
        "levels",
        "maps",
        "backtest",
        "checks",
        "data",
        "model",
        "convergence",
    ]
    assert visit.page.locator("#summary p").last.bounding_box()["y"] < 740
    assert visit.page.locator("header a[href='#warnings']").bounding_box()["y"] < 740


def test_the_table_holds_the_fits_levels(visit):
    levels = fits.fit().return_levels([10, 100, 1000]).median("sample")
    for row, expected in zip(visit.page.locator("#levels tbody tr").all(), levels.T, strict=True):
        shown = [float(cell.split()[0]) for cell in row.locator("td").all_inner_texts()]
        assert shown == pytest.approx(expected.values, abs=0.1)


@pytest.fixture
def sheet(visit, default_report):
    page = visit.page.context.browser.new_page()
    page.goto(default_report[1].as_uri())
    yield page
    page.close()


def test_the_sheet_prints_on_one_page_and_holds_no_code(sheet):
    sheet.evaluate("document.querySelectorAll('#summary ~ *, footer').forEach(e => e.remove())")
    for paper in "A4", "Letter":
        assert len(re.findall(rb"/Type\s*/Page\b", sheet.pdf(format=paper))) == 1
    text = sheet.inner_text("#summary")
    assert not re.findall(r"=|--|_|\(\)|\b(?:bl|fit)\.\w|Tail\b", text)
    for words in "Per year", "Climate", "Records used", "Left out: gauge", "The rounding changed.":
        assert words in text


def test_the_sheet_sets_the_classic_levels_beside_ours(sheet, default_report):
    kind, _ = default_report
    fit, sign = fits.default_fit(kind), -1 if kind == "low" else 1
    winters = (fit.data["time"].dt.year + (fit.data["time"].dt.month > 6)).rename("winter")
    maxima = (sign * fit.data).groupby(winters).max()
    rows = sheet.locator("#summary tbody tr").all()
    assert len(rows) == {"network": 10, "low": 4, "one": 2}[kind]
    for row in rows[-2:]:
        name = row.locator("th").inner_text()
        site, period = ("sim01", int(name[:2])) if kind == "one" else (name, 50)
        cells = [cell.replace("−", "-").split()[0] for cell in row.locator("td").all_inner_texts()]
        ours, gumbel, *_, years = np.array(cells, float)
        law = stats.gumbel_r(*stats.gumbel_r.fit(maxima.sel(site=site)))
        median = fit.return_levels(period, site, per="year").median().item()
        assert [ours, gumbel] == pytest.approx([median, sign * law.isf(1 / period)], abs=0.1)
        assert years == 16


def test_one_station_has_no_claims_about_others(sheet, default_report):
    claims = re.findall(
        r"(?i)\bstations\b|\bplaces?\b|network|areal|hidden|region|pooled", sheet.inner_text("main")
    )
    assert bool(claims) == (default_report[0] != "one"), claims
