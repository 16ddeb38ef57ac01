from dataclasses import dataclass, fields

import numpy as np
import pytest

from napari_fractional_tv import Defects
from napari_fractional_tv.defects import table
from napari_fractional_tv.defects.kinds import has_lines
from napari_fractional_tv.defects.memo import NO_MEMO, Memo
from napari_fractional_tv.defects.repairs import PERIODIC, Repairs, take_patterns

EVERYTHING = Defects(
    outlier_limit=3.6,
    columns=True,
    rows=True,
    streaks=(True, False),
    ripple=(0, 0.1),
    fixed_pattern=1,
)


def test_every_field_belongs_to_a_kind():
    names = {kind.name for kind in table.KINDS} - {PERIODIC}
    limits = {name for kind in table.pixel_kinds() for name in kind.limits}
    safeguards = {"keep_saturated", "keep_shading"}
    assert names | limits | safeguards == {field.name for field in fields(Defects)}


def test_repairs_are_notes_with_codes_and_values():
    outliers, rows = Repairs(1234, {"rows": 2.345, "spikes": 9}).sentences()
    assert (outliers.code, outliers.values["count"]) == ("replaced", 1234)
    assert (rows.code, rows.values["kind"], rows.values["size"]) == ("removed", "rows", 2.345)
    assert rows == "Removed row stripes, of about ± 2.3."
    assert next(Repairs(1234).sentences(sampled=True)).startswith("Replaced about 1,200 outlier")


def test_the_kinds_are_told_in_a_fixed_order():
    expected = "many outliers, column stripes, row stripes, streaks, ripple, a fixed pattern"
    assert (str(EVERYTHING), str(Defects())) == (expected, "")
    sizes = dict.fromkeys([PERIODIC, "fixed_pattern", "ripple", "streaks", "rows", "columns"], 2.0)
    assert [sentence.split(",")[0] for sentence in Repairs(1, sizes).sentences()] == [
        "Replaced 1 outlier pixel (hot",
        "Removed column stripes",
        "Removed row stripes",
        "Removed streaks along the scan lines",
        "Removed a ripple whose phase jumps from line to line",
        "Removed a fixed pattern",
        "Removed a periodic pattern",
    ]


def test_a_row_and_a_field_make_a_new_kind(monkeypatch):
    @dataclass(frozen=True)
    class WithPedestal(Defects):
        pedestal = True

    row = table.PlaneKind(
        name="pedestal",
        label="a pedestal",
        description="an even pedestal",
        rank=9,
        find=lambda evidence: evidence.planes.min() > 0,
        measure=lambda plane, _: plane.pixels.min(),
        harms=lambda pattern, _: False,
    )
    monkeypatch.setattr(table, "KINDS", (*table.KINDS, row))
    defects, plane = WithPedestal(), np.eye(4) + 7
    assert has_lines(defects) and str(defects) == "a pedestal"
    (sentence,) = Repairs.of(take_patterns(plane, defects, False)).sentences()
    assert sentence.startswith("Removed an even pedestal, of about \N{PLUS-MINUS SIGN} 7")
    np.testing.assert_array_equal(plane, np.eye(4))


def test_the_patterns_add_up_to_what_was_taken(rng):
    raw = rng.normal(size=(96, 128)) + rng.normal(size=128) + rng.normal(size=(96, 1))
    defects = Defects(columns=True, rows=True, streaks=(True, True), ripple=(0.2, 0.1))
    rest = raw.copy()
    patterns = take_patterns(rest, defects, False)
    assert list(patterns) == ["ripple", "columns", "rows", "streaks"]
    np.testing.assert_allclose(rest + sum(patterns.values()), raw, atol=1e-12)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"streaks": True}, "streaks must be a pair"),
        ({"ripple": (0, 0.6)}, "ripple"),
        ({"clump_limit": 1}, "clump_limit"),
    ],
)
def test_bad_settings_are_refused(values, message):
    with pytest.raises(ValueError, match=message):
        Defects(**values)


def test_a_memo_goes_by_the_contents_of_arrays():
    calls = []

    def total(values):
        calls.append(values)
        return values.sum()

    memo, values = Memo(), np.ones(4)
    assert memo.call(total, values) == memo.call(total, values.copy()) == 4 and len(calls) == 1
    values[0] = 2
    assert memo.call(total, values) == 5
    assert memo.call(total, values.view(np.int64)) != 5

    for fixed in (memo.read_only(), NO_MEMO):
        known = len(fixed.results)
        assert fixed.call(total, np.ones(9)) == 9 and len(fixed.results) == known
