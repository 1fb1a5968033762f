"""Let a fit take its counts in any form."""

from pathlib import Path

import pandas as pd

from epikit.data.cases import Cases
from epikit.data.reader import read_cases

type Counts = Cases | str | Path | pd.DataFrame | pd.Series


def as_cases(counts: Counts) -> Cases:
    """`Cases` as they are, or a file, table or Series that can be read with no option."""
    if isinstance(counts, Cases):
        return counts
    try:
        return read_cases(counts)
    except ValueError as error:
        raise ValueError(
            f"{error} To say how the counts are to be read, pass the result of `read_cases`, "
            "`Cases.from_daily` or `Cases.from_cumulative`."
        ) from None
