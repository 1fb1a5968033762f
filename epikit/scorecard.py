"""Set each published number beside ours, and let one rule for each kind of number judge it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from epikit._verdict_table import as_html, reworded
from epikit.data import table

__all__ = [
    "RULES",
    "VERDICTS",
    "Rule",
    "compact",
    "errata",
    "headlines",
    "published",
    "score",
    "show",
    "tally",
    "verdict",
]

VERDICTS = ("reproduced", "close", "not reproduced")
_ROLES = ("headline", "result", "derived")
_SURVIVES = ("yes", "partly", "no")
# The column of verdicts for each way of getting a number, and its heading.
_READINGS = {
    "verdict": "Our best reading",
    "text_alone_verdict": "From the text alone",
    "prior_alone_verdict": "From the prior alone",
}

_Values = Mapping[str, float | tuple[float, float, float]]


@dataclass(frozen=True)
class Rule:
    """How far ours may lie from a published number.

    Attributes:
        covers: The numbers that it judges.
        measure: `"interval"`: the gap over the width of the published 95% interval.
            `"relative"`: the gap over the published value. `"absolute"`: the gap itself.
        reproduced: The largest gap for that verdict.
        close: Likewise.
    """

    covers: str
    measure: str
    reproduced: float
    close: float


RULES = {
    "estimate": Rule(
        "an estimate printed with a 95% interval, or an end of it", "interval", 0.1, 0.25
    ),
    "value": Rule("a rate, count or error printed with no interval", "relative", 0.05, 0.2),
    "days": Rule("a date, or a number of days", "absolute", 1, 7),
    "share": Rule("a proportion printed with no interval", "absolute", 0.02, 0.05),
    "r_squared": Rule("an R²", "absolute", 0.002, 0.02),
    "claim": Rule("a statement that holds (1) or fails (0)", "absolute", 0, 0),
}


def published(paper: str) -> pd.DataFrame:
    """A paper's printed numbers by `item`, with `kind`, `published`, `lower`, `upper`, `source`.

    A number's `role` is `headline` (one of the paper's few main claims), `result`, or `derived`
    (it follows from other rows, or says nothing of the outbreak). A headline also says whether
    it `survives` our checks (`yes`, `partly` or `no`), and `why`.
    """
    printed = table(f"published/{paper}").set_index("item")
    for column, blank in {"role": "result", "survives": "", "why": ""}.items():
        given = printed.get(column, [None] * len(printed))
        printed[column] = [blank if pd.isna(value) else value for value in given]
    if odd := sorted(set(printed["role"]) - set(_ROLES)):
        raise ValueError(f"A role in {paper} must be one of {_ROLES}, not {odd}.")
    leading = printed[printed["role"] == "headline"]
    if odd := list(leading.index[~leading["survives"].isin(_SURVIVES) | (leading["why"] == "")]):
        raise ValueError(f"These headlines of {paper} lack `survives` or `why`: {odd}.")
    return printed


def score(
    paper: str,
    ours: _Values,
    *,
    text_alone: _Values | None = None,
    prior_alone: _Values | None = None,
) -> pd.DataFrame:
    """Judge all of a paper's numbers.

    Args:
        paper: The name of its table in `data/published`.
        ours: Our value for each item, on our best reading of the paper. Where it prints an
            interval, give (estimate, lower, upper), which makes three rows. NaN says that we have
            no such number.
        text_alone: The values that we get with no choice made with the answer in view.
        prior_alone: The values that we get with no counts. An item left out of this, or out of
            `text_alone`, gets no verdict there.

    Returns:
        `paper`, `item`, `published`, `ours`, `verdict`, the `note` that explains a miss, the
        `kind` of number, its `source` in the paper, the `gap` that the rule measured, `role`,
        `survives`, `why`, `text_alone`, `text_alone_verdict`, `prior_alone` and
        `prior_alone_verdict`. The limits of an interval have the role `derived`.
    """
    printed = published(paper)
    printed = printed[printed["kind"] != "unscored"]
    others = {"text_alone": text_alone or {}, "prior_alone": prior_alone or {}}
    unknown = set().union(*others.values()) - set(printed.index)
    if odd := sorted(unknown | set(printed.index) ^ set(ours)):
        raise ValueError(f"These items of {paper} are not both published and computed: {odd}.")
    scores = _judge(printed, ours)
    scores.insert(0, "paper", paper)
    for name, values in others.items():
        judged = _judge(printed, values).set_index("item").reindex(scores["item"])
        scores[name] = judged["ours"].to_numpy(float)
        scores[f"{name}_verdict"] = [v if v in VERDICTS else "" for v in judged["verdict"]]
    return scores


def compact(scores: pd.DataFrame) -> pd.DataFrame:
    """The result of `score` for reading: an estimate shares one row with its interval."""
    from epikit.plots import interval  # a fit should not wait for matplotlib

    rows = {}
    items = scores["item"].str.replace(r", (lower|upper) limit$", "", regex=True)
    for item, parts in scores.groupby(items, sort=False):
        estimate, *limits = parts["verdict"]
        worst = max(limits, key=VERDICTS.index, default=estimate)
        write = _holds if parts["kind"].iloc[0] == "claim" else interval
        ours = map(_as_precise_as, parts["published"], parts["ours"], strict=True)
        rows[item] = {
            "published": write(*parts["published"]),
            "ours": write(*ours),
            "verdict": estimate if worst == estimate else f"{estimate}; interval {worst}",
        }
    return pd.DataFrame(rows).T


def headlines(scores: pd.DataFrame) -> pd.DataFrame:
    """A paper's main claims, from the result of `score`: does each reproduce, and does it survive?

    The verdicts from the text alone and from the prior alone appear where they were scored.
    """
    best = compact(scores)
    rows = []
    for row in scores[scores["role"] == "headline"].to_dict("records"):
        item = row["item"]
        numbers = list(best.loc[item, ["published", "ours"]])
        verdicts = [row[column] for column in _READINGS]
        rows.append([item, *numbers, *verdicts, row["survives"], row["why"]])
    columns = ["Claim", "Published", "Ours", *_READINGS.values(), "Survives our checks?", "Why"]
    claims = pd.DataFrame(rows, columns=columns).set_index("Claim")
    return claims.loc[:, (claims != "").any()]


def tally(scores: pd.DataFrame) -> pd.DataFrame:
    """How many of one paper's numbers are reproduced, as "3 of 4", by role and by reading."""
    counts: dict[str, dict[str, str]] = {}
    for column, reading in _READINGS.items():
        for role in _ROLES:
            verdicts = scores.loc[(scores["role"] == role) & (scores[column] != ""), column]
            if len(verdicts):
                count = f"{(verdicts == 'reproduced').sum()} of {len(verdicts)}"
                counts.setdefault(reading, {})[role] = count
    return pd.DataFrame(counts).fillna("")


def show(rows: pd.DataFrame, *, index: bool = True, filters: Sequence[str] = ()) -> None:
    """Show a table in a notebook, with a colour and a mark for each verdict.

    A number that the prior alone reproduces is bad news. So a column with "prior alone" in its
    name reads "prior gives it" (in red), "prior is close" or "prior misses it". On the site, a
    phone shows each row of more than four columns as a card.

    Args:
        rows: Any table, such as that of `headlines` or `compact`. A column `Why` is set as a line
            of its own under each row.
        index: Whether to show the index, as the first column.
        filters: Columns that get a menu above the table, beside a search box. The reader's
            browser does the filtering.
    """
    from IPython.display import display

    from epikit.plots import number

    shown = rows.rename_axis(rows.index.name or "").reset_index() if index else rows
    shown = shown.map(lambda x: "" if pd.isna(x) else number(x) if isinstance(x, float) else str(x))
    shown = reworded(shown)
    page = as_html(shown, filters)
    text = shown.to_csv(index=False, lineterminator="\n")
    display({"text/html": page, "text/plain": text}, raw=True)


def errata(paper: str) -> pd.DataFrame:
    """A paper's misprints and omissions: `where`, `kind`, `what` and `our reading`."""
    return table(f"errata/{paper}").rename(columns={"our_reading": "our reading"})


def verdict(kind: str, gap: float) -> str:
    """The verdict on a gap that was measured by the rule for `kind`."""
    rule, gap = RULES[kind], math.inf if math.isnan(gap) else round(gap, 9)
    return VERDICTS[int(gap > rule.reproduced) + int(gap > rule.close)]


def _as_precise_as(published: float, ours: float) -> float:
    """Ours to three figures, since a fourth is mostly Monte Carlo error, unless the paper has more.

    From a thousand up, the book prints every number whole.
    """
    if abs(ours) >= 1000 or float(f"{published:.3g}") != published:
        return ours
    return float(f"{ours:.3g}")


def _holds(claim: float) -> str:
    return {1.0: "holds", 0.0: "fails"}.get(claim, "")


def _judge(printed: pd.DataFrame, values: _Values) -> pd.DataFrame:
    """A row for each printed number that has a value, and for each limit of its interval."""
    rows = []
    for item, entry in printed[printed.index.isin(list(values))].iterrows():
        rule, mine = RULES[entry["kind"]], values[item]
        width = entry["upper"] - entry["lower"]
        scale = {"interval": width, "relative": abs(entry["published"]), "absolute": 1}
        parts = {item: "published"}
        if rule.measure == "interval":
            parts |= {f"{item}, lower limit": "lower", f"{item}, upper limit": "upper"}
        numbers = mine if isinstance(mine, tuple) else (mine,)
        if len(numbers) != len(parts):
            raise ValueError(f"{item!r} needs {len(parts)} number(s), not {len(numbers)}.")
        for (name, column), value in zip(parts.items(), numbers, strict=True):
            gap = abs(value - entry[column]) / scale[rule.measure]
            judged = verdict(entry["kind"], gap)
            note = "" if judged == "reproduced" or pd.isna(entry["reason"]) else entry["reason"]
            role = entry[["role", "survives", "why"]] if name == item else ("derived", "", "")
            row = (name, float(entry[column]), float(value), judged, note)
            rows.append((*row, entry["kind"], entry["source"], gap, *role))
    columns = ["item", "published", "ours", "verdict", "note", "kind", "source", "gap"]
    return pd.DataFrame(rows, columns=[*columns, "role", "survives", "why"])
