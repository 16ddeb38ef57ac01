import gc
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from skimage import data

os.environ["NAPARI_CONFIG"] = ""  # napari then neither reads nor writes the user's preferences

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared(root):
    """Other people's images, which are not part of the project."""
    folder = root.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def picture():
    image = data.camera()[60:316, 120:376].astype(np.float64)
    image.flags.writeable = False
    return image


@pytest.fixture
def noisy(picture, rng):
    return (picture + 20 * rng.standard_normal(picture.shape)).astype(np.float32)


@pytest.fixture(scope="session")
def rms():
    return lambda a, b=0.0: float(np.sqrt(np.mean((np.asarray(a, float) - b) ** 2)))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Windows on one screen take each other's focus, so one process opens them all."""
    for item in items:
        if item.path.parent.name == "plugin":
            item.add_marker(pytest.mark.xdist_group("windows"))


def pytest_collection_finish():
    """The collector need not look through the libraries and the tests again and again."""
    gc.freeze()
