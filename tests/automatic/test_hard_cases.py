import json

import cases
import harm
import numpy as np
import pytest
import record
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.random import default_rng

import napari_fractional_tv as ftv

RECORD = json.loads(record.RECORD.read_text())
#: The least lead over the tuned Gaussian, in dB.
LEADS = {"periodic": 2, "no data": 0, "exact": 0, "noise": -1}


@pytest.mark.parametrize("name", cases.CASES)
def test_a_hard_case_keeps_its_recorded_score(name):
    image, truth, keywords = cases.CASES[name](cases.Draw())
    result, recorded = ftv.solve(image, **keywords), RECORD[f"hard/{name}"]
    assert cases.psnr(result.image, truth) > max(
        recorded["psnr"] - 0.25, recorded["gaussian"] - 0.5
    )
    assert result.notes == ()


@pytest.mark.parametrize(
    ("group", "name"), [(group, name) for group, names in harm.GROUPS.items() for name in names]
)
def test_no_harm_is_done(group, name):
    image, truth, keywords = harm.CASES[name](default_rng(1))
    result, empty = ftv.solve(image, **keywords), np.isnan(truth)
    assert cases.psnr(result.image, truth) >= RECORD[f"harm/{name} 1"]["gaussian"] + LEADS[group]
    np.testing.assert_array_equal(result.image[empty], image[empty])
    assert result.notes == ()
    assert bool(result.repairs) == (name == "hot_clumps")


@settings(max_examples=30)
@given(
    st.sampled_from(list(cases.CASES)),
    st.builds(
        cases.Draw,
        seed=st.integers(1, 99),
        light=st.sampled_from([0.25, 0.5, 1, 2, 4, 10, 25]),
        fault=st.sampled_from([0.4, 0.7, 1, 1.5, 2.5]),
        scene=st.sampled_from(list(cases.SCENES)),
    ),
)
def test_a_result_is_never_worse_than_its_input_without_a_note(name, draw):
    image, truth, keywords = cases.CASES[name](draw)
    result = ftv.solve(image, **keywords)
    assert result.notes or cases.psnr(result.image, truth) >= cases.psnr(image, truth)


@pytest.mark.parametrize("seed", [20, 23])
def test_speckle_gets_a_parabola_even_if_that_dips_below_zero(seed):
    image, truth, _ = harm.speckle(default_rng(seed))
    assert cases.psnr(ftv.denoise(image), truth) > cases.best_gaussian(image, truth) - 1
