"""The pages in headless Chromium."""

import os
import shutil
from dataclasses import dataclass

import pytest

from compare import write_report

OFFLINE = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)
DESIGN = {"network", "map", "costs", "stock", "utilisation"}
CHARTS = {
    "solve": DESIGN | {"service", "chords-01", "chords-02", "chords-03"},
    "compare": DESIGN | {"accuracy", "time-accuracy", "chords-01"},
    "sweep": DESIGN | {"error", "regret", "time-accuracy"},
    "formulations": {"relaxations", "times", "bounds"},
    "study": {"error", "regret", "time-accuracy", "profile"},
    "experiment": {"figure4", "figure5", "regret-linear", "regret-nonlinear"},
    "simulate": {"cycle-service-level", "fill-rate", "average-stock"},
    "large": DESIGN,
    "infeasible": set(),
    "no_design": set(),
    "no_demand": set(),
}
DRAWN = """figures => figures.filter(figure => {
    const svg = figure.querySelector('svg'), box = svg.getBBox();
    return svg.getBoundingClientRect().height > 50 && box.width > 100
        && svg.querySelectorAll('path').length > 4 && svg.querySelectorAll('text').length > 2;
}).map(figure => figure.id)"""


@dataclass
class Visit:
    page: object
    requests: list
    complaints: list


@pytest.fixture(scope="module")
def visit(records, tmp_path_factory):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        assert "CI" not in os.environ, "CI needs chromium on PATH"
        pytest.skip("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    folder, visits = tmp_path_factory.mktemp("pages"), {}

    def open_once(kind):
        if kind not in visits:
            record, instance = records[kind]
            write_report(record, folder / f"{kind}.html", instance)
            seen = visits[kind] = Visit(browser.new_page(), [], [])
            seen.page.on("request", lambda request: seen.requests.append(request.url))
            for event in ("console", "pageerror", "dialog"):
                seen.page.on(event, lambda what: seen.complaints.append(what))
            seen.page.goto((folder / f"{kind}.html").as_uri())
        return visits[kind]

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield open_once
        browser.close()


@pytest.mark.slow
@pytest.mark.parametrize("kind", CHARTS)
def test_a_page_draws_its_charts_offline_and_fits_a_phone(visit, kind):
    seen = visit(kind)
    page = seen.page
    drawn = page.eval_on_selector_all("figure", DRAWN)
    assert set(drawn) >= CHARTS[kind]
    assert len(drawn) == page.locator("figure").count()
    assert page.inner_text("h1").endswith(".")
    assert page.locator("script, img, iframe, b").count() == 0
    ids = page.eval_on_selector_all("[id]", "all => all.map(element => element.id)")
    assert len(ids) == len(set(ids))
    assert not {"nan", "None", "inf", "nan%"} & set(page.text_content("main").split())

    page.set_viewport_size({"width": 360, "height": 700})
    page.eval_on_selector_all("details", "all => all.forEach(one => one.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert seen.requests == [page.url]
    assert seen.complaints == []


def test_names_stay_text(visit):
    page = visit("solve").page
    assert page.title().startswith("<script>alert(1)</script>")
    in_chart = [text.split(" · ")[0] for text in page.locator("#network text").all_text_contents()]
    in_table = page.locator("#table-assignments td").all_text_contents()
    for name in ("<script>", "</svg><img src=x>", r"$\frac{$ 5%", "{{ 7*7 }}", r"東京 & \x07"):
        assert name in in_chart
        assert name in in_table


def test_a_large_network_is_drawn_in_groups_and_listed_in_full(visit):
    page = visit("large").page
    labels = page.locator("#network text").all_text_contents()
    assert labels.count("200 retailers · 2,000") == 5
    assert labels.count("10 warehouses · 2,000") == 5
    assert page.locator("details#table-assignments tbody tr").count() == 1000
    assert "not proven optimal" in page.inner_text(".lead")


@pytest.mark.slow
def test_a_study_marks_what_is_unproven_and_says_what_failed(visit):
    page = visit("study").page
    assert "mean error" in page.inner_text("h1") and "2 networks" in page.inner_text(".lead")
    marked = page.locator("#table-accuracy tr:has(.unproven) td:first-child")
    assert marked.all_text_contents() == ["hard", "hard"]
    assert all(" to " in text for text in page.locator(".unproven").all_text_contents())
    assert "<b>no lanes</b>" in page.inner_text("#table-problems")
