import json
from pathlib import Path

import numpy as np
import pytest

import napari_fractional_tv as ftv

#: Eight small problems, and their minimisers from a conic solver (CLARABEL, through cvxpy).
CASES = json.loads(Path(__file__).with_name("minimisers.json").read_text())
NAMES = ["split-bregman", "forward-backward", "nesterov", "fista"]
OTHERS = [
    ftv.SplitBregman(u_step="cg"),
    ftv.SplitBregman(mu=2, gamma=0.7, relaxation=1),
    ftv.ForwardBackward(step=1.5, relaxation=0.8),
    ftv.Nesterov(beta=4),
    ftv.Fista(beta=4, inner_iterations=4),
]


@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
@pytest.mark.parametrize("solver", NAMES + OTHERS, ids=str)
def test_reaches_the_conic_solvers_minimiser(solver, case):
    result = ftv.solve(
        np.array(case["noisy"]), solver=solver, tol=1e-10, max_iter=20000, **case["settings"]
    )
    assert result.converged
    np.testing.assert_allclose(result.image, case["minimiser"], atol=1e-5)


@pytest.mark.parametrize("solver", NAMES)
def test_default_tolerance_is_near_the_minimiser(solver, noisy, rms):
    image = noisy[:96, :96]
    exact = ftv.denoise(image, weight=16, tol=1e-6)
    assert rms(ftv.denoise(image, weight=16, solver=solver), exact) < 0.02 * 20


@pytest.mark.parametrize("solver", NAMES[1:])
def test_solvers_agree_on_the_automatic_model(solver, noisy, rms):
    image = noisy[:64, :64]
    first = ftv.solve(image, tol=1e-4)
    assert rms(ftv.denoise(image, **{**first.settings, "solver": solver}), first.image) < 0.01 * 20


def test_recursions_differ(noisy):
    histories = {ftv.solve(noisy[:32, :32], weight=16, solver=s).history[2] for s in NAMES}
    assert len(histories) == 4


def test_stopping_at_max_iter_is_reported(noisy):
    result = ftv.solve(noisy, weight=16, max_iter=2)
    assert (result.converged, result.iterations, len(result.history)) == (False, 2, 2)
    with pytest.warns(UserWarning, match="max_iter=2"):
        ftv.denoise(noisy, weight=16, max_iter=2)


def test_history_ends_below_tol(noisy):
    result = ftv.solve(noisy[:64, :64], weight=16, tol=1e-3)
    assert result.history[-1] <= 1e-3 < result.history[0]


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (ftv.SplitBregman, "gamma", 1.5),
        (ftv.SplitBregman, "mu", 0),
        (ftv.ForwardBackward, "step", 2),
        (ftv.Fista, "beta", 0.5),
        (ftv.Nesterov, "inner_iterations", 0),
    ],
)
def test_senseless_parameters_are_named(kind, name, value):
    with pytest.raises(ValueError, match=name):
        kind(**{name: value})
