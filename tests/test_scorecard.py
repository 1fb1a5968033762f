import math
import re

import pandas as pd
import pytest

from epikit import scorecard

PAPER = pd.DataFrame(
    [
        ("R", "estimate", 3.0, 2.0, 4.0, "Table 1", "why R"),
        ("size", "value", 1000, None, None, "Table 1", "why size"),
        ("end", "days", 50, None, None, "Text", "why end"),
        ("population", "unscored", 9e6, None, None, "Text", None),
    ],
    columns=["item", "kind", "published", "lower", "upper", "source", "reason"],
)


@pytest.fixture(autouse=True)
def paper(monkeypatch):
    monkeypatch.setattr(scorecard, "table", lambda name: PAPER)


def test_each_kind_of_number_meets_its_own_rule():
    scores = scorecard.score("p", {"R": (3.2, 2.5, 4.51), "size": 1051, "end": math.nan})
    assert scores["verdict"].tolist() == [
        "reproduced",
        "close",
        "not reproduced",
        "close",
        "not reproduced",
    ]
    assert scores["note"].tolist() == ["", "why R", "why R", "why size", "why end"]
    row = scorecard.compact(scores).loc["R"].tolist()
    assert row == ["3 (2 to 4)", "3.2 (2.5 to 4.51)", "reproduced; interval not reproduced"]


def test_a_claim_and_a_symbol_are_shown_as_a_reader_would_write_them(monkeypatch):
    claims = PAPER[:1].assign(item="R_e falls as alpha does", kind="claim", published=1)
    monkeypatch.setattr(scorecard, "table", lambda name: claims)
    shown = []
    monkeypatch.setattr("IPython.display.display", lambda data, raw: shown.append(data))
    scorecard.show(scorecard.compact(scorecard.score("p", {"R_e falls as alpha does": False})))
    cells = re.findall(r"<td.*?>(.*?)</td>", shown[0]["text/html"])
    assert cells[:3] == ["R<sub>e</sub> falls as &alpha; does", "holds", "fails"]


@pytest.mark.parametrize(
    "ours", [{"R": (3, 2, 4), "size": 1}, {"R": (3, 2, 4), "size": 1, "end": 1, "population": 9e6}]
)
def test_no_result_can_be_skipped_and_no_input_scored(ours):
    with pytest.raises(ValueError, match="not both published and computed"):
        scorecard.score("p", ours)


OURS = {"R": (3.1, 2.1, 4.1), "size": 1010, "end": 60}
ROLES = PAPER.assign(
    role=["headline", "derived", None, None],
    survives=["partly", None, None, None],
    why=["It needs R < 4.", None, None, None],
)


@pytest.fixture
def scores(monkeypatch):
    monkeypatch.setattr(scorecard, "table", lambda name: ROLES)
    text_alone = OURS | {"R": (3.4, 2, 4), "end": math.nan}
    return scorecard.score("p", OURS, text_alone=text_alone, prior_alone={"R": (5, 1, 9)})


def shown(monkeypatch, table, **options):
    outputs = []
    monkeypatch.setattr("IPython.display.display", lambda data, raw: outputs.append(data))
    scorecard.show(table, **options)
    return outputs[0]["text/html"]


def test_a_table_without_roles_holds_results_and_their_limits():
    scores = scorecard.score("p", OURS)
    assert " ".join(scores.columns[:10]) == (
        "paper item published ours verdict note kind source gap role"
    )
    assert scores["role"].tolist() == ["result", "derived", "derived", "result", "result"]
    assert scorecard.headlines(scores).empty
    assert scorecard.tally(scores).to_dict() == {
        "Our best reading": {"result": "2 of 3", "derived": "2 of 2"}
    }


def test_each_reading_is_judged_by_the_same_rule(scores):
    assert scorecard.headlines(scores).to_dict("index") == {
        "R": {
            "Published": "3 (2 to 4)",
            "Ours": "3.1 (2.1 to 4.1)",
            "Our best reading": "reproduced",
            "From the text alone": "close",
            "From the prior alone": "not reproduced",
            "Survives our checks?": "partly",
            "Why": "It needs R < 4.",
        }
    }
    assert scorecard.tally(scores).to_numpy().tolist() == [
        ["1 of 1", "0 of 1", "0 of 1"],
        ["0 of 1", "0 of 1", ""],
        ["3 of 3", "3 of 3", "0 of 2"],
    ]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (ROLES.assign(role="main"), {}, "must be one of"),
        (ROLES.assign(survives="maybe"), {}, "lack `survives` or `why`"),
        (ROLES.assign(why=None), {}, "lack `survives` or `why`"),
        (ROLES, {"prior_alone": {"r": 1}}, "not both published and computed"),
        (ROLES, {"text_alone": {"R": 1}}, "'R' needs 3"),
    ],
)
def test_a_mistake_in_a_table_or_a_reading_is_named(monkeypatch, table, options, message):
    monkeypatch.setattr(scorecard, "table", lambda name: table)
    with pytest.raises(ValueError, match=message):
        scorecard.score("p", OURS, **options)


def badges(page):
    """The colour and the mark of each verdict on a page, by its words."""
    found = re.findall(r"d-color:(#\w+).*?>(.)&nbsp;(.*?)<", page)
    return {words: (colour, mark) for colour, mark, words in found}


def test_verdicts_are_coloured_and_marked_and_text_is_escaped(monkeypatch, scores):
    page = shown(monkeypatch, scorecard.headlines(scores))
    assert badges(page)["partly"] == badges(page)["close"]
    assert "R &lt; 4" in page and "<select" not in page

    page = shown(monkeypatch, pd.DataFrame({"verdict": scorecard.VERDICTS}))
    colours, marks = zip(*badges(page).values(), strict=True)
    assert len(set(colours)) == len(set(marks)) == 3
    assert "counts" not in page


@pytest.mark.parametrize("column", ["From the prior alone", "Prior alone", "prior_alone_verdict"])
def test_being_reproduced_by_the_prior_alone_is_shown_as_bad_news(monkeypatch, column):
    rows = pd.DataFrame({"verdict": scorecard.VERDICTS, column: scorecard.VERDICTS})
    page = shown(monkeypatch, rows, index=False, filters=[column])
    looks = badges(page)
    assert looks["prior gives it"] == looks["not reproduced"]
    assert looks["prior is close"] == looks["close"]
    assert looks["prior misses it"] not in [looks[verdict] for verdict in scorecard.VERDICTS]
    offered = re.findall(r'<option value="([\w ]+)"', page)
    assert offered == ["prior gives it", "prior is close", "prior misses it"]
    assert "says little about the fit" in page
    assert tuple(rows[column]) == scorecard.VERDICTS


def test_a_menu_for_no_column_is_refused(monkeypatch, scores):
    with pytest.raises(ValueError, match=r"Cannot filter by \['Role'\]"):
        shown(monkeypatch, scores, filters=["Role"])


def test_a_menu_offers_the_values_of_its_column(monkeypatch, scores):
    page = shown(monkeypatch, scores.set_index("item")[["ours", "role"]], filters=["role"])
    assert re.findall(r'<option value="(\w+)"', page) == ["headline", "derived", "result"]
    assert 'data-column="2"' in page


@pytest.mark.parametrize(
    "published, ours, shown",
    [(0.31, 0.31334, "0.313"), (0.9987, 0.99861, "0.9986"), (5000, 5123.4, "5,123")],
)
def test_ours_has_three_figures_unless_the_paper_has_more(published, ours, shown, monkeypatch):
    monkeypatch.setattr(scorecard, "table", lambda name: PAPER[1:2].assign(published=published))
    scores = scorecard.score("p", {"size": ours})
    assert scorecard.compact(scores).loc["size", "ours"] == shown
    assert scores["ours"].item() == ours
