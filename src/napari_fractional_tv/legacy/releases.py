"""Which release made an output, and what is known to have been wrong in it."""

import re
from importlib.metadata import version
from typing import Any

_ERASED_TEXTURE = "erase a dense texture"
_ERASED_LATTICE = "erase a lattice or another periodic pattern"
_ERASED_SPOTS = "shrink or erase dim spots"
_LOST_IMAGES = "leave out some of a file's images"
_WRONG_AXES = "misread the axes of ScanImage files and the unit of ImageJ files"
_ZEROS = "write zeros if the input was moved during the run"
#: By release: the faults of its automatic mode, and those with files. CHANGELOG.md has the details.
_FAULTS: dict[tuple[int, ...], tuple[tuple[str, ...], tuple[str, ...]]] = {
    (0, 1): (
        (_ERASED_TEXTURE, _ERASED_SPOTS),
        (_LOST_IMAGES, "turn a lookup table into RGB", _ZEROS),
    ),
    (0, 2): ((_ERASED_LATTICE, _ERASED_TEXTURE, _ERASED_SPOTS), (_LOST_IMAGES, _ZEROS)),
    (0, 3): ((_ERASED_SPOTS,), (_WRONG_AXES, _ZEROS)),
}


def _numbers(stamp: object) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", str(stamp))[:2]))


def _release(record: dict[str, Any]) -> tuple[int, ...]:
    """Both 0.1 and 0.2 stamped their outputs 0.1.0. The version of the settings tells which."""
    stamped = _numbers(record.get("version", ""))
    return (0, int(record["settings"]["version"])) if stamped == (0, 1) else stamped


def release_of(record: dict[str, Any]) -> str:
    """Return the name of the release that made an output."""
    stamp, release = str(record.get("version", "")), _release(record)
    return stamp if release == _numbers(stamp) else ".".join(map(str, release))


def earlier_release_note(record: dict[str, Any], automatic: bool) -> str:
    """Return the note on an output that is skipped, if an earlier release made it."""
    release, current = _release(record), version("napari-fractional-tv")
    if not release or release >= _numbers(current):
        return ""
    of_mode, of_files = _FAULTS.get(release, ((), ()))
    of_mode = of_mode if automatic else ()
    name = ".".join(map(str, release))
    sentences = [f"Release {name} made this output, and it was left as it is."]
    if faults := (*of_mode, *of_files):
        sentences.append(f"That release could {', or '.join(faults)}.")
    sentences.append(f"To denoise the file again with {current}, allow overwriting (--overwrite).")
    if of_mode:
        sentences.append(f"Do not reuse choices that {name} stored.")
    return " ".join(sentences)
