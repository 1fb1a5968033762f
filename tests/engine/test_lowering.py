"""A kernel's machine code does what its source says, for several columns with each instruction."""

import re

import numpy as np
import pytest

from epikit import Flow, Model
from epikit.engine import compiler, maths
from epikit.engine.compiler import call, compiled
from epikit.engine.lowering import load


@compiled
def run(kernel, p, tables, x, out):
    call(kernel, (1.0, 1.5, p, tables, x, out))


def ring(size, rate):
    """People who go round `size` compartments."""
    names = [f"A{i}" for i in range(size)]
    flows = [
        Flow(here, there, rate.format(here=here, there=there))
        for here, there in zip(names, [*names[1:], names[0]], strict=True)
    ]
    return Model(compartments=names, parameters="k", flows=flows, initial={"A0": 1}).system


@pytest.mark.parametrize("columns", [1, 3, 8, 37])
def test_every_column_gets_what_plain_python_gives(columns):
    system = ring(30, "k * {here} * (exp(-{there}) if {there} > 0.5 else log(2 + {there}))")
    x = np.random.default_rng(columns).random((30, columns))
    given = {"p": np.array([0.3]), "tables": np.zeros((1, 1)), "x": x}
    plain = np.zeros_like(x)
    exec(system.rates_source, maths.PLAIN | given | {"t": 1.0, "clock": 1.5, "out": plain})
    quick = np.zeros_like(x)
    run(load(system.rates_source), **given, out=quick)
    np.testing.assert_allclose(quick, plain, rtol=1e-13)


@pytest.mark.parametrize("size", [3, 30])
def test_the_rates_are_vectorised_however_many_flows_there_are(size, tmp_path, monkeypatch):
    monkeypatch.setenv("EPIKIT_CACHE_DIR", str(tmp_path))  # stored code cannot be inspected
    address = load(ring(size, "k * {here} * {there} / 17").rates_source)
    (kernel,) = (f for f, entry in compiler._ENTRIES.items() if entry.ctypes.data == address)
    (code,) = kernel.inspect_llvm().values()
    assert re.search(r"fmul [a-z ]*<(vscale x )?\d+ x double>", code)
