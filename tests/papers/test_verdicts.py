"""The scorecard may not get worse, and the SEIQR fit must match an independent implementation.

`verdicts.csv` has the worst verdict that Monte Carlo error can explain for each number. When a
verdict has rightly changed, renew it with `python tests/papers/test_verdicts.py`.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from epikit import scorecard
from epikit.papers import routes, seiqr, suqc

FLOORS = Path(__file__).with_name("verdicts.csv")
SCORES = {
    "liang2020a": lambda seed: seiqr.scorecard(
        "liang2020a", seiqr.fit_wuhan(seiqr.PREPRINT, seed=seed)
    ),
    "liang2020b": lambda seed, fit=None: seiqr.scorecard(
        "liang2020b",
        fit or seiqr.fit_wuhan(seed=seed),
        seiqr.fit_wuhan(seiqr.FIXED_DETECTION, seed=seed),
    ),
    "zhao2020": lambda seed: suqc.scorecard(),
    "zhang2020": lambda seed, fit=None: routes.scorecard(fit or routes.fit_wuhan(seed=seed)),
}
# Means and SDs from importance sampling, with an effective size of 36,000.
INDEPENDENT = {
    "incubation_period": (6.23, 1.51),
    "latent_period": (2.94, 1.21),
    "time_to_quarantine": (5.31, 2.49),
    "restriction_effect": (-2.02, 0.43),
    "transmission_rate": (0.680, 0.160),
    "diagnosed_1": (0.159, 0.14),
    "diagnosed_2": (0.320, 0.19),
    "diagnosed_3": (0.521, 0.28),
    "r_before": (3.39, 0.54),
    "r_after": (0.463, 0.13),
    "r_before_no_quarantine": (4.66, 0.82),
}


@pytest.fixture(scope="module")
def revision():
    return seiqr.fit_wuhan()


@pytest.fixture(scope="module")
def four_routes():
    return routes.fit_wuhan()


def test_the_reasons_for_the_four_routes_misses_hold(four_routes):
    scores = routes.scorecard(four_routes).set_index("item")[["published", "ours"]]
    reasons = scorecard.published("zhang2020")["reason"].dropna()

    def items(words):
        found = reasons.index[reasons.str.contains(words)]
        assert len(found)
        return found

    for item in items("is much wider"):
        width = scores.loc[f"{item}, upper limit"] - scores.loc[f"{item}, lower limit"]
        assert width["published"] > 1.5 * width["ours"]
    warning = next(text for text in four_routes.problems() if "at the edge" in text)
    for item in items("ends at the edge"):
        assert item.split("(")[1][:-1] in re.findall(r"\w+", warning)

    diagnosed = pd.DataFrame([{**routes.PRINTED, "I0": 0, "T0": 41}])
    for words, allowed in (("give the published level", 0.005), ("within 3 points", 0.03)):
        for item in items(words):
            date = pd.Timestamp(re.search(r"\d+ \w+", item)[0] + " 2020")
            needed = routes.safe_mask_use(diagnosed, [date], [1.0]).item()
            assert needed == pytest.approx(scores.loc[item, "published"], abs=allowed)


def test_the_revision_matches_an_independent_posterior(revision):
    table = revision.estimates()
    assert table["r_hat"].max() < 1.01 and table["ess"].min() > 1000
    for name, (mean, sd) in INDEPENDENT.items():
        assert abs(table.loc[name, "estimate"] - mean) < 0.15 * sd  # 4.7 errors at an ESS of 1,000
        assert table.loc[name, "sd"] == pytest.approx(sd, rel=0.15)
    assert any("at most 20% of the population" in note for note in revision.notes)


@pytest.mark.parametrize("paper", SCORES)
def test_no_verdict_is_worse_and_every_miss_has_a_reason(paper, request):
    fixture = {"liang2020b": "revision", "zhang2020": "four_routes"}.get(paper)
    extra = [request.getfixturevalue(fixture)] if fixture else []
    scores = SCORES[paper](0, *extra).set_index("item")
    floors = pd.read_csv(FLOORS).query("paper == @paper").set_index("item")["verdict"]
    assert set(scores.index) == set(floors.index)
    rank = scorecard.VERDICTS.index
    assert [
        item for item in floors.index if rank(scores.loc[item, "verdict"]) > rank(floors[item])
    ] == []
    assert (
        scorecard.published(paper)["reason"]
        .reindex(
            floors.index[floors != "reproduced"].str.replace(
                r", (lower|upper) limit$", "", regex=True
            )
        )
        .notna()
        .all()
    )

    # Every paper is held to one standard: a few headlines, each also judged from the text alone.
    claims = scores[scores["role"] == "headline"]
    assert 3 <= len(claims) <= 8 and (claims["text_alone_verdict"] != "").all()
    blind = scores.loc[scores["prior_alone_verdict"] != "", ["verdict", "prior_alone_verdict"]]
    with_counts, without = (blind == "reproduced").sum()
    assert with_counts > without or paper == "zhao2020"  # which has no prior


if __name__ == "__main__":
    runs = pd.concat(score(seed) for score in SCORES.values() for seed in range(12))
    gaps = runs.fillna({"gap": 1e9}).groupby(["paper", "item", "kind"], sort=False)["gap"]
    # Twelve seeds know an SD to about a fifth, so the margin is wide.
    worst = np.maximum(gaps.mean() + 5 * gaps.std(), gaps.max()).reset_index()
    worst["verdict"] = list(map(scorecard.verdict, worst["kind"], worst["gap"], strict=True))
    worst[["paper", "item", "verdict"]].to_csv(FLOORS, index=False)
