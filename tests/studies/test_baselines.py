import time

import cvxpy as cp
import numpy as np
import pytest

import napari_fractional_tv as ftv
from napari_fractional_tv.studies import baselines
from napari_fractional_tv.support.work import finish


@pytest.fixture
def small(noisy):
    return noisy[100:110, 60:72].astype(float) / 20


def differences(n):
    """Forward differences with a last row of zeros."""
    matrix = np.eye(n, k=1) - np.eye(n)
    matrix[-1] = 0
    return matrix


def total(*parts):
    return cp.sum(cp.norm(cp.vstack([cp.vec(part, order="C") for part in parts]), axis=0))


def test_tv_is_converged(small):
    gy, gx = map(differences, small.shape)
    u = cp.Variable(small.shape)
    cp.Problem(cp.Minimize(cp.sum_squares(u - small) / 2 + 0.8 * total(gy @ u, u @ gx.T))).solve(
        cp.CLARABEL
    )
    result = finish(baselines.tv(small, 0.8))
    np.testing.assert_allclose(result.image, u.value, atol=0.01)
    assert result.iterations > 20


@pytest.mark.parametrize(("weight", "ratio"), [(0.8, 2), (1.5, 0.4)])
def test_tgv_matches_a_conic_solver(weight, ratio, small):
    gy, gx = map(differences, small.shape)
    u, wy, wx = (cp.Variable(small.shape) for _ in range(3))
    inner_y, inner_x = (np.diag(np.r_[0, np.ones(n - 2), 0]) for n in small.shape)
    second = total(inner_y @ gy.T @ wy, wx @ gx @ inner_x, (wy @ gx.T + gy @ wx) / np.sqrt(2))
    energy = cp.sum_squares(u - small) / 2 + weight * (
        total(gy @ u - wy, u @ gx.T - wx) + ratio * second
    )
    cp.Problem(cp.Minimize(energy), [wy[-1] == 0, wx[:, -1] == 0]).solve(cp.CLARABEL)
    np.testing.assert_allclose(
        finish(baselines.tgv(small, weight, ratio, 1500)).image, u.value, atol=1e-3
    )
    np.testing.assert_allclose(
        finish(baselines.tgv(small, weight, ratio)).image, u.value, atol=0.05
    )


def test_curvature_gradient(small, rng):
    u, direction = small + rng.normal(size=small.shape), rng.normal(size=small.shape)
    ahead, behind = (
        baselines.curvature_energy(u + s * direction, small, 3, 0.7)[0] for s in (1e-6, -1e-6)
    )
    gradient = baselines.curvature_energy(u, small, 3, 0.7)[1]
    assert np.vdot(gradient, direction) == pytest.approx((ahead - behind) / 2e-6, rel=1e-5)


def test_curvature_energy_falls(noisy, picture):
    z = noisy[:48, :48] / 20
    results = [z] + [finish(baselines.mean_curvature(z, 3, 1, n)).image for n in (1, 3, 10, 50)]
    assert np.all(np.diff([baselines.curvature_energy(u, z, 3, 1)[0] for u in results]) < 0)
    assert ftv.psnr(20 * results[-1], picture[:48, :48]) > ftv.psnr(20 * z, picture[:48, :48]) + 5


def test_tv_can_be_cancelled(noisy):
    work = baselines.tv(np.tile(noisy, (4, 4)), 1000.0, 10**9)
    next(work)
    work.close()
    before = time.process_time()
    time.sleep(0.2)
    assert time.process_time() - before < 0.1


@pytest.mark.parametrize("weight", [0.4, 1.6])
def test_tv_is_tuned_on_the_minimiser_that_it_is_scored_on(weight, noisy, rms):
    z = (noisy[:40, :56] / 20).astype(np.float32)
    quick, slow = (finish(solve(z, weight)).image for solve in (baselines.tv_by_admm, baselines.tv))
    assert rms(quick, slow) < 0.01
