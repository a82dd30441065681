"""The report in a real headless browser."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.pipelines.sites import Site
from workbench import OptiGraph, optimize, partition_graph, read
from workbench.pipelines import run_pipeline
from workbench.reports import write_report

VALLEY = Path(__file__).resolve().parents[2] / "examples" / "data" / "valley"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
PLACE_ON_SCREEN = """node => {
    const view = Bokeh.index.find_one(explorer.plot), box = view.el.getBoundingClientRect();
    const { x, y } = explorer.source.data;
    const { x_scale, y_scale } = view.frame;
    return [box.x + x_scale.compute(x[node]), box.y + y_scale.compute(y[node])];
}"""
# Bokeh takes a button that is down for 300 ms for a long press, and then neither taps nor pans.
NO_LONG_PRESS = "Bokeh.require('core/ui_gestures').UIGestures.press_threshold = 1e9"
TWO_FRAMES = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
SPAN = "() => [explorer.plot.x_range.start, explorer.plot.x_range.end]"

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@contextmanager
def opened(browser, path):
    """The page, which must raise no error and ask for nothing but itself."""
    page, trouble = browser.new_page(viewport={"width": 1300, "height": 1000}), []
    page.set_default_timeout(120_000)
    page.on("console", lambda line: line.type == "error" and trouble.append(line.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("request", lambda request: request.url != path.as_uri() and trouble.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_function("window.explorer && Bokeh.documents.every(own => own.is_idle)")
    page.evaluate(NO_LONG_PRESS)
    yield page
    page.close()
    assert trouble == []


def test_search_click_zoom_and_pan(browser, tmp_path):
    graph = read("pglib:case14_ieee")
    result = optimize(graph)
    write_report(result, tmp_path / "r.html", partition=partition_graph(graph, 2))
    with opened(browser, tmp_path / "r.html") as page:
        for text in ("optimal", "2,178.08", "Congested branches", "cut links"):
            expect(page.locator("body")).to_contain_text(text)
        assert page.evaluate("Bokeh.documents.length") == 5
        page.fill("#search", "Bus 4")
        expect(page.locator("#details h3")).to_have_text("bus[3]")
        expect(page.locator("#details")).to_contain_text(f"{result.value('bus.vm')[3]:.5g}")
        page.evaluate(TWO_FRAMES)
        place = page.evaluate(PLACE_ON_SCREEN, 14 + 2)
        page.mouse.click(*place)
        expect(page.locator("#details h3")).to_have_text("branch[2]")
        expect(page.locator("#details")).to_contain_text(
            "branch.p_from[2]**2 + branch.q_from[2]**2"
        )
        start, end = page.evaluate(SPAN)
        page.mouse.wheel(0, -500)
        page.wait_for_function(
            f"explorer.plot.x_range.end - explorer.plot.x_range.start < {0.9 * (end - start)}"
        )
        start, _ = page.evaluate(SPAN)
        page.mouse.down()
        page.mouse.move(place[0] + 150, place[1], steps=5)
        page.mouse.up()
        page.wait_for_function(f"explorer.plot.x_range.start < {start}")
        page.select_option("#colour", "part")
        assert page.evaluate("new Set(explorer.source.data.color).size") == 2


def test_names_stay_text_also_in_a_failed_run(browser, tmp_path):
    name = "</script><img src=x onerror=alert(1)>{{7*7}}$$x$$"
    graph = OptiGraph(name)
    node = graph.add_node(name, attributes={"name": name})
    node.add_constraint(name, node.add_variable(name, lower=1) <= 0)
    write_report(optimize(graph), tmp_path / "r.html")
    with opened(browser, tmp_path / "r.html") as page:
        expect(page.locator("h1")).to_have_text(f"{name} infeasible")
        page.fill("#search", "onerror")
        expect(page.locator("#details h3")).to_have_text(name)
        assert page.locator("img").count() == 0


def test_a_gas_report(browser, tmp_path):
    write_report(optimize(read(VALLEY, nt=4)), tmp_path / "r.html")
    with opened(browser, tmp_path / "r.html") as page:
        titles = page.evaluate("Bokeh.documents.map(d => d.roots()[0].title.text).join()")
        for word in ("Pressures", "Line-pack", "unmet demand", "Convergence", "Time by phase"):
            assert word in titles


def test_a_pipeline_can_publish_the_report(tmp_path):
    site = Site(tmp_path, "store", "[outputs]\nformats = ['html']")
    site.drop(100)
    assert run_pipeline(site.file).status == "optimal"
    assert "Congested branches: 1" in (site.latest / "report.html").read_text()
