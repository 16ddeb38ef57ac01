from dataclasses import replace

import numpy as np

import napari_fractional_tv as ftv
from napari_fractional_tv.assembly import frame_model, plain_model
from napari_fractional_tv.automatic.crops import Crops
from napari_fractional_tv.automatic.risk import Risk
from napari_fractional_tv.execution.region import solve_tiles
from napari_fractional_tv.restore.batch import IMAGE, batch_of
from napari_fractional_tv.restore.model import Stage
from napari_fractional_tv.support.regions import whole
from napari_fractional_tv.support.work import finish
from napari_fractional_tv.tiling.patch import Patch


def test_stages_act_in_order_on_the_way_in_and_in_reverse_on_the_way_out(noisy):
    calls = []

    class Logged(Stage):
        def __init__(self, name):
            self.name = name

        def before(self, batch):
            calls.append(f"before {self.name}")

        def after(self, batch):
            calls.append(f"after {self.name}")

    model = plain_model((1, 1, 32, 32), 20, ftv.Settings(weight=16))
    model = replace(model, stages=(Logged("a"), Logged("b"), *model.stages))
    finish(model.denoise(batch_of(noisy[None, None, None, :32, :32])))
    assert calls == ["before a", "before b", "after b", "after a"]


def test_a_new_map_is_blended_like_the_image(noisy):
    class Doubled(Stage):
        def after(self, batch):
            batch.maps["doubled"] = 2 * batch.image

    view = noisy[None, None]
    model = plain_model(view.shape, 20, ftv.Settings(weight=16))
    model = replace(model, stages=(Doubled(), *model.stages))
    region = whole(view.shape)
    targets = {name: Patch(np.empty_like(view), region) for name in (IMAGE, "doubled")}
    finish(solve_tiles(Patch(view, region), targets, view.shape, model, None))
    np.testing.assert_allclose(targets[IMAGE].array[0, 0], ftv.denoise(noisy, weight=16), atol=2)
    np.testing.assert_array_equal(targets["doubled"].array, 2 * targets[IMAGE].array)


def test_the_verdict_runs_every_stage_of_a_model(noisy):
    class GiveAllBack(Stage):
        def after(self, batch):
            batch.image = batch.noisy

    choice = ftv.solve(noisy).settings.choices[0]
    risk = Risk(Crops(noisy.reshape(2, 1, 1, 128, 256), np.ones(2)), choice.noise)
    model = frame_model((1, 1, 128, 256), choice, ftv.Settings())
    solved = finish(risk.solve(model, 1))
    usual = finish(risk.verdict(model, solved, 1))
    undone = finish(risk.verdict(replace(model, stages=(GiveAllBack(), *model.stages)), solved, 1))
    assert usual.risk < 0.3 and usual.removed > 0.7
    assert abs(undone.risk - 1) < 0.02 and undone.removed < 1e-6
