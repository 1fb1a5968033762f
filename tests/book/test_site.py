"""The built site in a real browser, with every other host blocked. Run by `make test-site`."""

import functools
import re
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

import pandas as pd
import pytest
from bs4 import BeautifulSoup

from epikit.book import _notebooks, _pdf
from epikit.course import marking_rules

pytestmark = pytest.mark.site
ROOT = Path(__file__).parents[2]
SITE = ROOT / "_build/html"
PAGES = list(_pdf.pages(ROOT))


@pytest.fixture(scope="module")
def site():
    if not (SITE / "index.html").exists():
        pytest.skip("needs the site: run make book")
    return SITE


@functools.cache
def source(path):
    return path.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_whole(visit, address, cut_off, name):
    page = visit(name)
    article = page.locator("article.bd-article")
    assert not any(cell.is_visible() for cell in page.locator(".tag_solution").all())
    article.locator("details:not(.hide)").evaluate_all("all => all.forEach(d => d.open = true)")
    assert article.locator(".math").count() == article.locator(".math mjx-container").count()
    assert article.locator("mjx-merror, mjx-mtext[style*=red], .problematic").count() == 0
    prose = " ".join(article.locator("p, li, td").all_inner_texts())
    assert not re.search(r"\$|\]\(|\*\*\w[^*()]*\w\*\*", prose), "raw markup"

    pictures = article.locator("img").evaluate_all("all => all.map(i => [i.naturalWidth, i.alt])")
    assert all(width > 0 and len(alt) > 30 and ".png" not in alt for width, alt in pictures)
    explorers = article.locator(".explorer").count()
    assert article.locator(".figure-caption").count() == len(pictures) + explorers
    assert "Not answered yet" not in article.inner_text()

    for link in set(page.locator("a[href]").evaluate_all("all => all.map(a => a.href)")):
        if link.startswith(address):
            parts = urlsplit(link)
            target = SITE / unquote(parts.path[1:])
            assert target.is_file(), link
            assert not parts.fragment or f'id="{unquote(parts.fragment)}"' in source(target), link

    clipped = "all => all.filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.innerText)"
    assert article.locator(".cell_input pre").evaluate_all(clipped) == []

    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_function("document.documentElement.scrollWidth <= 375", timeout=20_000)
    assert cut_off(page) == []
    assert all(why.bounding_box()["width"] < 375 for why in article.locator(".why:visible").all())


def test_dark_mode_keeps_tables_readable(visit):
    page = visit("book/papers/liang2020b")
    page.evaluate("document.documentElement.dataset.theme = 'dark'")
    page.wait_for_function(
        """() => {
            const level = (colour) => Number(colour.match(/\\d+/)[0]);
            let box = document.querySelector(".cell_output td");
            const ink = level(getComputedStyle(box).color);
            while (getComputedStyle(box).backgroundColor == "rgba(0, 0, 0, 0)")
                box = box.parentElement;
            return ink > 180 && level(getComputedStyle(box).backgroundColor) < 60;
        }""",
        timeout=20_000,
    )


def test_the_api_has_each_name_once_with_no_private_argument_and_no_words_for_a_type(
    site, public_names
):
    html = "".join(map(source, site.glob("book/reference/api/*.html")))
    assert {html.count(f'id="{name}"') for name in public_names} == {1}
    pages = BeautifulSoup(html, "html.parser")
    arguments = [argument.get_text() for argument in pages.select(".sig-param")]
    assert arguments and not [text for text in arguments if text.startswith("_")]
    assert not re.findall(r"<factory>|epikit[\w.]*\._\w+|xarray\.core", pages.get_text())
    assert "Type:" not in [term.get_text().strip() for term in pages.select("dt")]


def search(visit, query):
    page = visit("search", f"?q={quote(query)}")
    page.get_by_text("Search finished").wait_for()
    links = page.locator("ul.search a").evaluate_all("all => all.map(a => a.pathname)")
    return [link.removeprefix("/book/").removesuffix(".html") for link in links]


def test_search_finds_the_latent_period(visit):
    assert {"compare/quantities", "papers/liang2020a"} <= set(search(visit, "latent period"))


def test_search_leads_first_to_the_page_that_teaches_a_term(visit):
    wanted = {
        "R-hat": "course/mcmc",
        "burn-in": "course/mcmc",
        "what is a prior?": "course/mcmc",
        "R0": "course/flows",
        "herd immunity": "course/flows",
        "next generation matrix": "course/flows",
        "negative binomial": "course/reports",
        "particle filter": "course/particle-filter",
        "Bayes factor": "course/particle-mcmc",
        "identifiability": "course/identifiability",
        "iterated filtering": "course/maximum-likelihood",
        "now-casting": "course/real-time",
        "how do I install": "reference/running",
        "read_cases": "reference/api/counts",
    }
    assert {query: search(visit, query)[0] for query in wanted} == wanted
    assert set(search(visit, "ESS")[:2]) == {"course/mcmc", "course/particle-filter"}
    assert "course/flows" in search(visit, "R_e")[:3]


@pytest.mark.parametrize("paper", ["liang2020b", "zhao2020", "zhang2020"])
def test_each_slider_of_an_explorer_changes_its_chart(visit, paper):
    explorer = visit(f"book/papers/{paper}").locator(".explorer[data-kind=curves]").first
    explorer.locator(".js-line").first.wait_for(state="attached")
    chart = explorer.locator(".js-plotly-plot")
    for slider in explorer.locator("input[type=range]").all():
        curves = []
        for key in ("Home", "End"):
            slider.press(key)
            curves.append(chart.evaluate("chart => chart.data.map(trace => trace.y)"))
        assert curves[0] != curves[1]
    assert len(explorer.locator("p").inner_text()) > 20


def test_a_downloaded_notebook_has_its_figures_and_runs(visit, tmp_path):
    page = visit("book/course/flows")
    with page.expect_download() as download:
        page.locator("a.btn-download-source-button").evaluate("link => link.click()")
    download.value.save_as(path := tmp_path / "flows.ipynb")
    assert "image/png" in source(path)
    assert all(cell.get("execution_count", 1) for cell in _notebooks.execute(path).cells)


def test_every_notebook_can_be_downloaded_with_the_code_that_was_tested(site):
    for original in filter(Path.exists, (ROOT / f"{name}.ipynb" for name in PAGES)):
        copies = original, SITE / "_sources" / original.relative_to(ROOT)
        ours, theirs = ([cell.source for cell in _notebooks.read(path).cells] for path in copies)
        # After the title comes how to install the package, in one cell or two.
        assert ours == [theirs[0], *(text for text in theirs[2:] if "google.colab" not in text)]


def test_the_scorecard_is_published(site):
    scores = pd.read_csv(SITE / "scorecard.csv")
    assert list(scores)[:6] == ["paper", "item", "published", "ours", "verdict", "note"]
    assert len(scores) >= 150 and scores["paper"].nunique() >= 4
    assert scores.loc[scores["verdict"] != "reproduced", "note"].notna().all()


def test_the_scorecard_filters_its_rows(visit):
    page = visit("book/compare/scorecard")
    page.locator("#every-number details.section > summary").click()
    box = page.locator(".verdicts").first
    box.locator("select").nth(1).select_option("headline")
    headlines = (pd.read_csv(SITE / "scorecard.csv")["role"] == "headline").sum()
    assert box.locator("tbody:visible").count() == headlines > 0


@pytest.mark.parametrize("lesson", _notebooks.lessons(ROOT), ids=str)
def test_each_numeric_exercise_has_a_box_that_knows_its_answer(visit, lesson):
    names = list(
        filter(None, map(_notebooks.numeric_exercise, _notebooks.read(ROOT / lesson).cells))
    )
    boxes = visit(lesson.with_suffix("").as_posix()).locator(".answer").all()
    assert names
    for name, box in zip(names, boxes, strict=True):
        box.get_by_label("Your answer").fill(str(marking_rules(name)["answer"]))
        box.get_by_role("button").dispatch_event("click")
        assert box.locator("output").inner_text() == "Right."


@pytest.mark.parametrize("lesson", ["flows", "mcmc", "particle-filter"])
def test_a_lesson_has_its_explorer(visit, lesson):
    assert visit(f"book/course/{lesson}").locator(".explorer polyline").count() > 2
