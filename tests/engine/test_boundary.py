import numpy as np
import pytest

import napari_fractional_tv as ftv
from napari_fractional_tv.studies.surfaces import paraboloid, saddle


def test_treated_paraboloid():
    sigma, truth = 15 / 256, paraboloid()
    image = ftv.add_noise(truth, sigma, seed=0)
    model = {"derivative": "central", "alpha": 1.6, "weight": 3 * sigma, "edge_weight": 30 * sigma}
    treated, plain = (
        ftv.psnr(ftv.denoise(image, boundary=b, **model), truth) for b in ("dirichlet", "zero")
    )
    assert treated >= 44.5
    assert treated >= plain + 8


@pytest.mark.parametrize(
    ("surface", "weight", "goal"), [(paraboloid, 2.83, 50.86), (saddle, 5.66, 54.18)]
)
def test_reaches_the_papers_best_figures(surface, weight, goal):
    sigma = 10 / 255
    image = ftv.add_noise(surface(), sigma, seed=0)
    result = ftv.denoise(
        image, boundary="dirichlet", alpha=1.57, weight=weight * sigma, edge_weight=100 * sigma
    )
    assert ftv.psnr(result, surface(), peak=1) >= goal


@pytest.mark.parametrize("shape", [(30,), (20, 31), (9, 12, 15)])
def test_lifting_of_a_multilinear_image_is_the_image(shape):
    image = np.prod(np.meshgrid(*(np.linspace(1, 1.1, n) for n in shape), indexing="ij"), axis=0)
    np.testing.assert_allclose(
        ftv.boundary_lifting(image, alpha=1.6, edge_weight=1.0), image, atol=5e-3
    )


def test_lifting_is_e1_plus_e2_of_its_own_border(noisy):
    e = ftv.boundary_lifting(noisy[:40, :50].astype(float), alpha=1.6, edge_weight=50.0)
    y, x = np.linspace(0, 1, 40)[:, None], np.linspace(0, 1, 50)
    e1 = (1 - y) * ((1 - x) * e[0, 0] + x * e[0, -1]) + y * ((1 - x) * e[-1, 0] + x * e[-1, -1])
    r = e - e1
    e2 = (1 - y) * r[0] + y * r[-1] + (1 - x) * r[:, :1] + x * r[:, -1:]
    np.testing.assert_allclose(e, e1 + e2, atol=1e-9)
    assert np.diff(e[0]).std() < np.diff(noisy[0, :50]).std() / 2


@pytest.mark.parametrize("shape", [(30, 40), (8, 14, 16)])
def test_dirichlet_is_the_zero_problem_inside_the_lifting(shape, rng):
    image = 5 + rng.standard_normal(shape)
    model = {"weight": 0.7, "edge_weight": 2.0, "alpha": 1.5, "tol": 1e-7}
    expected = ftv.boundary_lifting(image, **model)
    inside = (slice(1, -1),) * len(shape)
    expected[inside] += ftv.denoise((image - expected)[inside], boundary="zero", **model)
    np.testing.assert_allclose(
        ftv.denoise(image, boundary="dirichlet", **model), expected, atol=1e-4
    )


@pytest.mark.parametrize("weight", [16, "auto"])
@pytest.mark.parametrize("boundary", ["reflect", "dirichlet", "zero"])
def test_bounds_apply_to_the_result_itself(boundary, weight, noisy):
    result = ftv.denoise(noisy, weight=weight, boundary=boundary, bounds=(50, 180))
    assert (result.min(), result.max()) == (50, 180)
