"""What the compiled filter is given, what it works on, and what it leaves behind.

The particles are the columns of one table, `x`. Its rows are, in order:

    the model's states
    in a search, the particle's own parameters
    for each series, its sums since the last count, and then its reports that are on their way
    in a search, the same parameters as logits
"""

from typing import NamedTuple

import numpy as np

from epikit.engine.compiler import compiled_inner
from epikit.engine.dynamics import Dynamics

# The columns of `Task.series`.
LAG = 0  # the shortest delay, in days
DELAYS = 1  # how many different delays there are
TIMED = 2  # 1 if the mean depends on the date of report
WIDTH = 3  # how many sums there are. The first is the expected count
SUMS = 4  # the row of `x` at which they begin
QUEUE = 5  # the row at which the reports on their way begin
MEANS = 6  # the kernel of what one day adds to each sum
SPREAD = 7  # the kernel of the spread, or 0 if the setup gives it
SHAPE = 8  # the kernel of the noise's second number, or 0 if it has none
DENSITY = 9  # the address of one of `densities.DENSITIES`
WHOLE = 10  # this and the next three are 0 or 1, as the attributes of the family's `Noise` say
HAS_TRIALS = 11
SPREAD_MAY_BE_ZERO = 12
PEAKS_AT_THE_COUNT = 13
SERIES_COLUMNS = 14

# The columns of `Task.box`. The SDs are of a nudge, on the scale of logits.
LOWER = 0
UPPER = 1
FIRST_SD = 2  # at the start of a pass
LATER_SD = 3  # after each count

# The rows of `Particles.setup`. After the spreads come the initial state and the times of jumps.
WEIGHT = 0  # it multiplies the likelihood, and is 0 for values that are not allowed
FIRST_SPREAD = 1  # one for each series


class Task(NamedTuple):
    """A model and its counts, in the form that compiled code takes."""

    model: Dynamics
    n_rows: int  # of `x`
    n_setup: int  # the rows of the setup
    setup: int  # the kernel that fills them
    limit: int  # a kernel that gives 1 if a path's last day is allowed, or 0 for no limit
    series: np.ndarray  # [series, column]
    delays: np.ndarray  # [series, day]: the share reported, from the day LAG on
    counts: np.ndarray  # [series, model day]; NaN where nothing was reported
    continues: np.ndarray  # whether a day belongs to the same count as the day before
    power: float  # to which each density is raised

    # For iterated filtering only.
    box: np.ndarray = np.zeros((0, 4))  # [parameter, column]
    swarm: np.ndarray = np.zeros((0, 0))  # [parameter, particle], as logits within the bounds

    # The addresses of the functions with these names. `linking.link_filter` fills them in.
    run: int = 0
    filter_days: int = 0
    observe: int = 0
    nudge: int = 0


class Particles(NamedTuple):
    """The arrays of one run. Each has a column for every particle."""

    x: np.ndarray
    setup: np.ndarray  # only one column, unless each particle has its own parameters
    log_weights: np.ndarray
    weights: np.ndarray  # scaled so that the largest is 1
    parents: np.ndarray  # the column from which each was copied at the last resampling

    # Scratch space, so that no day has to allocate.
    spread: np.ndarray
    shape: np.ndarray
    spare: np.ndarray
    spare_rows: np.ndarray


@compiled_inner
def new_particles(task: Task, n: int) -> Particles:
    """`n` particles, with every number at 0."""
    rows = np.zeros((5 + task.n_rows, n))  # allocating is slow beside a short run, so do it once
    return Particles(
        x=np.zeros((task.n_rows, n)),
        setup=np.zeros((task.n_setup, n if len(task.box) else 1)),
        log_weights=rows[0],
        weights=rows[1],
        parents=np.zeros((1, n), np.uint32)[0],
        spread=rows[2:3],
        shape=rows[3:4],
        spare=rows[4],
        spare_rows=rows[5:],
    )


class Record(NamedTuple):
    """What a run leaves behind, by day. With arrays of length 0, nothing is kept."""

    states: np.ndarray  # [day, state, particle]
    parents: np.ndarray  # [day, particle]: its column on the day before
    weights: np.ndarray  # [day, particle]
    increments: np.ndarray  # [day, series]: each count's part of the log-likelihood

    @classmethod
    def empty(cls, days: int = 0, states: int = 0, particles: int = 0, series: int = 0) -> Record:
        return cls(
            np.zeros((days, states, particles)),
            np.zeros((days, particles), np.uint32),
            np.zeros((days, particles)),
            np.zeros((days, series)),
        )
