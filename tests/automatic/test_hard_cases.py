import cases
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_fractional_tv as ftv

#: The first release's lead over the tuned Gaussian on the ordinary cases, in dB.
RELEASED = dict(zip(cases.ORDINARY, (1.10, -0.21, -0.43, 0.78, 6.98), strict=True))


@pytest.mark.parametrize("name", cases.CASES)
def test_no_case_is_behind_a_tuned_gaussian(name):
    image, truth, keywords = cases.CASES[name](cases.Draw())
    result = ftv.solve(image, **keywords)
    gaussian = cases.best_gaussian(image, truth, keywords.get("axes", ""))
    assert cases.psnr(result.image, truth) - gaussian > max(-0.5, RELEASED.get(name, -9) - 0.4)
    assert result.notes == ()


@settings(max_examples=60)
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
