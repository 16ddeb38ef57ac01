"""ScanImage's header gives the axes, and the file the number of frames."""

import numpy as np
import pytest
import tifffile

from napari_fractional_tv.formats.dispatch import read
from napari_fractional_tv.formats.readers import scanimage

MOVIE = {
    "hChannels.channelSave": "[1;3]",
    "hChannels.channelName": "{'Green' 'Red' 'Far red'}",
    "hRoiManager.scanFrameRate": 20,
    "hStackManager.framesPerSlice": 3000,
    "hStackManager.numSlices": 1,
    "hStackManager.stackZStepSize": -2,
    "hFastZ.enable": "false",
}
SLOW = MOVIE | {"hStackManager.numSlices": 3, "hStackManager.framesPerSlice": 2}
FAST = MOVIE | {"hStackManager.numSlices": 3, "hFastZ.enable": "true"}
NEWER = FAST | {
    "hStackManager.enable": "true",
    "hStackManager.stackMode": "'fast'",
    "hStackManager.numSlices": 50,
    "hStackManager.actualNumSlices": 3,
    "hStackManager.numFramesPerVolume": 3,
    "hStackManager.numFramesPerVolumeWithFlyback": 4,
    "hStackManager.zs": "[0 5 10]",
}


@pytest.fixture
def acquire(planes, tmp_path):
    """Write frames of two channels, and return the file and those frames."""

    def write(header, count, first=1, prefix="SI."):
        pixels, path = planes(count, 2, 8, 9).astype(np.int16), tmp_path / "a.tif"
        text = "\n".join(f"{prefix}{key} = {value}" for key, value in header.items())
        new = prefix == "SI."
        with tifffile.TiffWriter(path, bigtiff=new) as writer:
            for k, page in enumerate(pixels.reshape(-1, 8, 9)):
                own = f"frameNumbers = {first + k // 2}" if new else text
                writer.write(page, description=own, software=new and text, metadata=None)
        return path, pixels

    return write


#: The header, the frames in the file, the first one's number; the axes, their frames, the steps,
#: and a word of the last note.
CASES = {
    "stopped": (MOVIE, 5, 1, "T", range(5), {"T": 0.05}, ""),
    "second file": (MOVIE, 5, 6, "T", range(5), {"T": 0.05}, ""),
    "endless": (
        MOVIE | {"hStackManager.framesPerSlice": "Inf", "hScan2D.logAverageFactor": 4},
        *(3, 4, "T", range(3), {"T": 0.2}, ""),
    ),
    "stack switched off": (
        NEWER | {"hStackManager.enable": "false"},
        *(6, 1, "T", range(6), {"T": 0.05}, ""),
    ),
    "slow stack": (SLOW, 6, 1, "ZT", [[0, 1], [2, 3], [4, 5]], {"Z": 2, "T": 0.05}, ""),
    "averaged stack": (SLOW | {"hScan2D.logAverageFactor": 2}, 3, 2, "Z", range(3), {"Z": 2}, ""),
    "stopped stack": (SLOW, 5, 1, "ZT", [[0, 1], [2, 3]], {"Z": 2, "T": 0.05}, "no whole slice"),
    "two slow stacks": (
        *(SLOW, 12, 1, "TZ", [[0, 2, 4], [1, 3, 5], [6, 8, 10], [7, 9, 11]]),
        *({"Z": 2}, "2 time points"),
    ),
    "volumes": (FAST, 6, 1, "TZ", [[0, 1, 2], [3, 4, 5]], {"Z": 2, "T": 0.15}, ""),
    "split within volumes": (
        *(FAST, 9, 11, "TZ", [[2, 3, 4], [5, 6, 7]]),
        *({"Z": 2, "T": 0.15}, "3 of its 9 frames"),
    ),
    "parts of two volumes": (FAST, 3, 3, "T", range(3), {"T": 0.05}, "no whole volume"),
    "flyback": (NEWER, 8, 1, "TZ", [[0, 1, 2], [4, 5, 6]], {"Z": 5, "T": 0.2}, "flyback"),
    "older flyback": (
        FAST | {"hFastZ.numDiscardFlybackFrames": 1, "hStackManager.zs": "[0 5 50]"},
        *(8, 1, "TZ", [[0, 1, 2], [4, 5, 6]], {"T": 0.2}, "flyback"),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_frames_are_arranged_by_the_header(case, acquire, convert):
    header, count, first, axes, frames, steps, noted = CASES[case]
    source, pixels = acquire(header, count, first)
    outcome = convert(source)
    assert noted in outcome.notes[-1] if noted else not outcome.notes
    for (one,) in (read(source), read(outcome.output)):
        assert (one.hint, one.channel_names) == (f"{axes}CYX", ("Green", "Far red"))
        assert one.steps == pytest.approx(steps) and "SI.hChannels" in one.comment
        np.testing.assert_array_equal(one.data, pixels[np.array(frames)], strict=True)


@pytest.mark.parametrize(
    ("prefix", "header"),
    [
        ("state.acq.", {"numberOfChannelsSave": 2, "numberOfFrames": 99, "frameRate": 4}),
        ("scanimage.SI4.", {"channelsSave": "[1;2]", "acqNumFrames": 99, "scanFrameRate": 4}),
        ("scanimage.SI5.", {"channelsSave": "[1 2]", "scanFramePeriod": 0.25}),
        ("scanimage.SI.", {"hChannels.channelSave": "[1;2]", "hRoiManager.scanFrameRate": 4}),
    ],
)
def test_older_versions_describe_each_page(prefix, header, acquire):
    source, pixels = acquire(header, 6, prefix=prefix)
    (one,) = read(source)
    assert (one.hint, one.steps, one.notes) == ("TCYX", {"T": 0.25}, ())
    np.testing.assert_array_equal(one.data, pixels)


def test_an_old_file_whose_chain_gives_out(acquire, monkeypatch):
    source, pixels = acquire({"numberOfChannelsSave": 2}, 6, prefix="state.acq.")
    with tifffile.TiffFile(source, is_scanimage=False) as tif:
        link = tif.pages[7].offset + 2 + 12 * len(tif.pages[7].tags)
    content = bytearray(source.read_bytes())
    content[link : link + 4] = b"\xff" * 4
    source.write_bytes(content)
    monkeypatch.setattr(scanimage, "_CHAIN_LIMIT", link)
    np.testing.assert_array_equal(read(source)[0].data, pixels)


@pytest.mark.parametrize("cut", [10, 200, 500, 900])
def test_a_file_that_breaks_off(cut, acquire):
    source, pixels = acquire(MOVIE, 4)
    source.write_bytes(source.read_bytes()[:-cut])
    (one,) = read(source)
    assert "ends abruptly after 3 whole frames" in one.notes[0]
    np.testing.assert_array_equal(one.data, pixels[:3])
