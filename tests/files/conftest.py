import numpy as np
import pytest
import tifffile
from lxml import etree

import napari_fractional_tv as ftv
from napari_fractional_tv.formats import dispatch
from napari_fractional_tv.formats.readers import on_disk
from napari_fractional_tv.pipeline import lazy


@pytest.fixture
def planes(rng):
    """Make small 16-bit images in which every plane differs."""
    return lambda *shape: rng.integers(100, 4000, shape, np.uint16)


@pytest.fixture(params=["in memory", "streamed"])
def either_way(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(dispatch, "STREAM_ABOVE", 0)
        monkeypatch.setattr(on_disk, "LARGEST_PIECE", 2000)
        monkeypatch.setattr(lazy, "_SLAB_BYTES", 1)
        monkeypatch.setattr(lazy, "_CHUNK_SIDE", {False: 64, True: 64})


@pytest.fixture
def convert(tmp_path):
    """Run one job without changing its pixels, and return its outcome."""

    def run(source, target="out", **options):
        (outcome,) = ftv.denoise_files(source, tmp_path / target, **{"weight": 0} | options)
        assert outcome.status == "done", outcome.message
        return outcome

    return run


@pytest.fixture
def failure(tmp_path):
    """Run one job that must fail in one line and leave nothing, and return that line."""

    def run(source, target="failed", **options):
        (outcome,) = ftv.denoise_files(source, tmp_path / target, **options)
        assert outcome.status == "failed" and "\n" not in outcome.message
        assert {path.name for path in outcome.output.parent.iterdir()} == {
            "fractional-tv-summary.csv"
        }
        return outcome.message

    return run


@pytest.fixture(scope="session")
def ome_of():
    """Return an OME-TIFF's description as ome-types reads it, if it fits OME's schema."""
    import ome_types

    schema = etree.XMLSchema(file=f"{ome_types.__path__[0]}/ome-2016-06.xsd")

    def load(path):
        text = tifffile.tiffcomment(path)
        schema.assertValid(etree.fromstring(text.encode()))
        return ome_types.from_xml(text)

    return load
