"""The page of a day, in a real browser."""

import shutil
import subprocess

import pytest

NAME = "</script><img src=//x onerror=alert(1)>"
FILES = {
    "node.csv": "node_id,x_coord,y_coord\n1,0,0\n2,1000,0\n3,1000,600\n",
    "link.csv": f"link_id,from_node_id,to_node_id,capacity,vdf_fftt\n{NAME},1,2,1000,1\nside,2,3,1000,1\n",
    "trips.csv": "origin,destination,period,trips\n1,2,am,1200\n1,3,pm,400\n",
    "counts.csv": f"from,to,screenline,count\n1,2,{NAME},1500\n2,3,,390\n",
    "day.toml": 'network = "."\nclass = [{demand = "trips.csv"}]\nperiod = [{name = "am"}, {name = "pm"}]\n',
}


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium-headless-shell") or shutil.which("chromium")
    if not (program and shutil.which("dikin")):
        pytest.skip("it needs chromium and the command dikin on the path")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser, tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    command = ["dikin", "assign", "day.toml", "--counts", "counts.csv", "--report", "day.html"]
    subprocess.run(command, cwd=tmp_path, check=True)
    page, address, events = browser.new_page(viewport={"width": 1000, "height": 1400}), tmp_path / "day.html", []
    page.on("request", lambda request: events.append(request.url))
    for kind in ("pageerror", "console", "dialog"):
        page.on(kind, lambda event: events.append(event))
    page.goto(address.as_uri())
    yield page
    assert events == [address.as_uri()]


def bands(page):
    """The width of each colour, once the view has come to rest."""
    page.wait_for_selector("svg.map g:not([transform])", state="attached")
    paths = page.locator("svg.map g path").all()
    return {own.get_attribute("stroke"): float(own.get_attribute("stroke-width")) for own in paths}


def busiest(page):
    return page.locator("svg.map g path[stroke='#cf3a36']").bounding_box()


def test_widths_follow_the_flows_of_the_period_and_the_legend(page):
    assert bands(page) == {"#cf3a36": 18, "#8fa9bd": 4.5}
    sample = page.locator("[data-flow='1000']")
    assert sample.bounding_box()["height"] == pytest.approx(18 * 1000 / 1600, abs=0.25)
    assert sample.locator("..").inner_text() == "1,000"
    page.select_option("select", "pm")
    assert bands(page) == {"#8fa9bd": 4.5}


def test_a_link_shows_its_values_and_its_name_stays_text(page):
    box = busiest(page)
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    lines = page.inner_text("#tip").splitlines()
    assert lines[:4] == [f"link {NAME} (1 to 2)", "flow: 1,600", "flow am: 1,200", "flow pm: 400"]
    page.mouse.move(box["x"] + 50, box["y"] - 200)
    assert page.is_hidden("#tip")
    assert page.locator("img").count() == 0
    assert NAME in page.inner_text("body")


def test_the_map_zooms_about_the_pointer_and_moves(page):
    whole = busiest(page)
    page.mouse.move(whole["x"] + whole["width"] / 2, whole["y"])
    page.mouse.wheel(0, -250)
    page.wait_for_function("() => document.querySelector('svg.map g').getBBox().width > 1200")
    zoomed = busiest(page)
    assert zoomed["x"] + zoomed["width"] / 2 == pytest.approx(whole["x"] + whole["width"] / 2, abs=2)
    page.mouse.down()
    page.mouse.move(whole["x"] + whole["width"] / 2 + 40, whole["y"])
    page.mouse.up()
    bands(page)
    assert busiest(page)["x"] == pytest.approx(zoomed["x"] + 40, abs=2)
    page.click("text=/^Whole$/")
    assert busiest(page) == pytest.approx(whole)


def test_each_count_is_a_point_beside_the_diagonal(page):
    points = page.locator("svg.scatter circle").all()
    heights = [480 - float(own.get_attribute("cy")) for own in points]
    ratios = [height / float(own.get_attribute("cx")) for height, own in zip(heights, points, strict=True)]
    assert ratios == pytest.approx([1600 / 1500, 400 / 390], abs=2e-3)
