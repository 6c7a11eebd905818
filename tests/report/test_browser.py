"""The page itself, in headless Chromium."""

import csv
import runpy
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

import mfbo_cli
from mfbo_cli.report.build import build_report
from mfbo_cli.runs.folder import Run

FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    # WebGL in software, for the rotatable view.
    "--enable-unsafe-swiftshader",
]
PATIENCE_MS = 180_000
SIDEWAYS = "document.documentElement.scrollWidth - innerWidth"
EYE = "document.querySelector('.view').layout.scene.camera.eye.x"
TRACES = "plot => plot.querySelectorAll('.trace').length"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=FLAGS)
        yield browser
        browser.close()


@contextmanager
def opened(browser, folder, width=1200):
    """The drawn page. On leaving, it must have logged no error and asked for no other file."""
    url, errors, requests = (folder / "report.html").as_uri(), [], []
    with browser.new_context(viewport={"width": width, "height": 900}) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        page.wait_for_selector("body[data-ready]")
        yield page
    assert errors == []
    assert [r for r in requests if not r.startswith(("data:", "blob:"))] == [url]


@pytest.mark.slow
def test_a_spinodoid_optimisation_opens_offline_rotates_and_plays(browser, mfbo):
    coarse = ["fidelity.levels.low.resolution=8", "fidelity.levels.high.resolution=10"]
    small = ["problem.wave_number=5", "problem.waves=100", "space.variables.rho.fixed=0.5"]
    mfbo("optimize", *coarse, *small, "budget.initial=3", "budget.optimize=2", "workers=1")
    folder = mfbo("report").folder
    assert (folder / "report.html").stat().st_size < 10_000_000
    with opened(browser, folder) as page:
        drawn = {figure.get_attribute("id") for figure in page.locator("figure").all()}
        assert {"structure", "crush", "force", "history", "slices-ea", "leave-one-out"} <= drawn
        assert drawn == {path.stem for path in (folder / "figures").glob("*.svg")}
        assert all(plot.evaluate(TRACES) for plot in page.locator(".plot").all())
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")

        page.locator(".film input").fill("8")
        label = page.locator(".film img:visible").get_attribute("alt")
        assert float(label.removesuffix(" mm")) == pytest.approx(20, abs=0.5)
        page.get_by_text("Play", exact=True).click()
        page.locator(".film img").last.wait_for(state="hidden")
        page.get_by_text("Pause").click()

        page.get_by_text("Rotate in 3D").click()
        if page.evaluate("!!document.createElement('canvas').getContext('webgl')"):
            view = page.locator(".view canvas").first
            before = page.evaluate(EYE)
            view.drag_to(view, target_position={"x": 40, "y": 200}, steps=2, force=True)
            page.wait_for_function(f"before => {EYE} != before", arg=before)
            page.get_by_text("Back to the still").click()
        assert page.locator(".structure img").is_visible()


@pytest.mark.slow
def test_a_sweep_and_a_front_fit_a_phone(browser, write_job, write_run, write_sweep, tmp_path):
    jobs = [write_job(seed + len(acq), acq, seed) for acq in ("ei", "vf_ei") for seed in (0, 1)]
    rows = [(x, "fine", {"y": x, "z": 1 - x}, "initial") for x in (0.2, 0.5, 0.7)]
    front = write_run(rows, objective=[{"name": "y"}, {"name": "z"}])
    build_report([write_sweep(jobs), front], tmp_path / "report")
    with opened(browser, tmp_path / "report", width=360) as page:
        assert page.evaluate(SIDEWAYS) == 0
        assert page.locator(".answer").count() == 2
        figure = page.locator("[id='1-progress']")
        before = figure.locator(".plot").evaluate(TRACES)
        figure.get_by_role("button", name="vf_ei").click()
        assert figure.locator(".plot").evaluate(TRACES) == before / 2


@pytest.mark.slow
def test_users_names_and_messages_stay_text(browser, write_run, tmp_path):
    variable, output = "</script><b>w</b> &amp; %{x}", "../$a_b$ <i>{{ 7 }}"
    level, message = "=1+1 <br>", '<img src="missing.png"> <!-- plotly --> \x1b[31m\udcff'
    rows = [({variable: x}, level, {output: x}, "initial") for x in (0.2, 0.5)]
    run = write_run(
        [*rows, ({variable: 0.9}, level, message, "initial")],
        name="@run <u>",
        space={"variables": {variable: {"low": 0, "high": 1}}},
        fidelity={"levels": {level: {"cost": 1}}},
        objective={"name": output},
    )
    folder = tmp_path / "report"
    build_report([Run(run.path)], folder)
    with opened(browser, folder, width=360) as page:
        assert page.evaluate(SIDEWAYS) == 0
        assert page.locator("main img, main u, .answer b").count() == 0
        assert page.locator(".design th").inner_text() == variable
        assert message[:-7] in page.locator(".warnings").inner_text()
        effects = page.locator("figure[id^=effects]")
        assert effects.locator(".xtitle").text_content() == variable
        assert effects.locator(".ytitle").text_content() == output
        effects.locator(".point").first.hover(force=True)
        hover = effects.locator(".hovertext").text_content()
        assert hover == f"{level}{output}: 0.2{variable}: 0.2"
    assert {path.parent for path in tmp_path.rglob("*.png")} == {folder / "figures"}
    with (folder / "summary.csv").open(encoding="utf-8", newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["level"], row[f"design.{variable}"]) == (f"'{level}", "0.5")


@pytest.mark.slow
def test_the_what_if_agrees_with_predict_and_the_file_by_keyboard_on_a_phone(browser, tmp_path):
    study = Path(__file__).parent.parent / "portable" / "bracket" / "study.yaml"
    run = mfbo_cli.simulate(study, folder=tmp_path / "run", quiet=True)
    assert run.report().stat().st_size < 10_000_000
    exported = runpy.run_path(str(run.export_surrogate()))
    results = run.evaluations.query("level == 'fine'")
    alloys = run.config["space"]["variables"]["alloy"]["choices"]

    with opened(browser, run.folder, width=360) as page:
        card = page.locator(".what-if")

        def press(*keys):
            for key in keys:
                page.keyboard.press(key)
                page.wait_for_selector(".what-if[data-ready]")

        def shown():
            rows = card.locator(".gauge").all()
            names = (row.locator("span").inner_text() for row in rows)
            ends = ([*map(float, row.get_attribute("data-ends").split())] for row in rows)
            return dict(zip(names, ends, strict=True))

        def check(design):
            (predicted,) = run.predict(design).to_dict("records")
            from_file = exported["predict"](**design)
            for name, ends in shown().items():
                tolerance = 1e-5 * (results[name].max() - results[name].min())
                for other in (predicted, from_file):
                    expected = [other[name + end] for end in ("", "_low", "_high")]
                    assert ends == pytest.approx(expected, abs=tolerance), name
            band = card.locator(".curve").last.evaluate("plot => plot.data[1].y")
            name = card.locator(".curve").last.get_attribute("aria-label").split()[-1]
            assert band == pytest.approx(exported["predict_curves"](**design)[f"{name}_high"])

        page.wait_for_selector(".what-if[data-ready]")
        at_start = shown()
        assert {"specific", "worst", "mass", "steep.<b>sag</b>"} <= at_start.keys()
        check({})
        assert card.locator("[data-state] .verdict").inner_text() == "meets its limit"

        page.locator(".design .leads").first.click()  # A bar leads to its slider.
        press("Home", *["ArrowRight"] * 10, "Tab", "Tab", "End", "Tab", "Home", "Tab", "End")
        assert card.get_by_label("ribs", exact=True).is_disabled()
        wall = float(card.get_by_label("Value of wall [mm]").input_value())
        assert wall == pytest.approx(0.5 * 8**0.1, abs=0.001)
        design = {"wall [mm]": wall, "alloy": alloys[-1], "ribbed": False, "sheet": 3}
        check(design)
        assert float(card.locator(".follows").inner_text()) == pytest.approx(3 * wall)

        press("Shift+Tab", "End", "Tab", "Home", "ArrowRight", "Tab", "Tab", "Home", "Tab", "Tab")
        press("Tab", "Control+a", "1", "1", "Enter")
        check(design | {"ribbed": True, "ribs": 3, "sheet": 0.8, "load": 11})
        assert "worst breaks its limit" in card.locator(".status").inner_text()
        assert page.evaluate(SIDEWAYS) == 0

        card.get_by_label("wall [mm]", exact=True).fill("100")
        card.get_by_label("Value of sheet (mm)").fill("77")
        press("Enter")
        assert "not allowed: it breaks area <= 9" in card.locator(".status").inner_text()
        press("Tab", "Tab", "Tab", "Enter")
        assert shown() == at_start
