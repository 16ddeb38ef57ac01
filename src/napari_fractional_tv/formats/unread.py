"""Recognises the images that are not read, so that a batch can say so."""

from pathlib import Path

_ENDINGS = {
    "Amira": ".am",
    "Analyze or NIfTI": ".nii .nii.gz .img",
    "Andor SIF": ".sif",
    "Aperio SVS": ".svs",
    "AVIF or HEIF": ".avif .heic .heif",
    "Becker & Hickl SDT": ".sdt",
    "Bio-Rad PIC": ".pic",
    "BMP": ".bmp",
    "camera raw": ".dng .cr2 .cr3 .nef .arw .orf",
    "compressed image": ".tif.gz .tiff.gz .mrc.gz .mrc.bz2 .map.gz .zarr.zip .ozx",
    "DeltaVision": ".dv .r3d .rcpnl",
    "DICOM": ".dcm .dicom",
    "EER": ".eer",
    "FEI SER": ".ser",
    "FITS": ".fits .fit .fts",
    "Gatan DM": ".dm2 .dm3 .dm4",
    "GIF": ".gif",
    "Hamamatsu": ".ndpi .vms .vmu .dcimg .his .cxd",
    "HDF5": ".h5 .hdf .hdf5 .emd .ch5",
    "ICS": ".ics",
    "Imaris": ".ims",
    "Imspector": ".msr .obf",
    "Inscopix": ".isxd",
    "JPEG 2000": ".jp2 .j2k .jpx .jpf",
    "JPEG XL or XR": ".jxl .jxr",
    "KLB": ".klb",
    "Leica LEI, LOF or SCN": ".lei .lof .xlef .scn",
    "MetaImage": ".mha .mhd",
    "MIRAX": ".mrxs",
    "movie": ".avi .mov .mp4 .mkv .wmv .mpg",
    "N5": ".n5",
    "Netpbm": ".pgm .ppm .pbm .pnm",
    "NRRD": ".nrrd .nhdr",
    "NumPy": ".npy .npz",
    "Olympus OIB": ".oib",
    "Olympus OIF": ".oif",
    "Olympus OIR": ".oir",
    "Olympus VSI": ".vsi .ets",
    "OME-XML": ".ome",
    "OpenEXR": ".exr",
    "PerkinElmer": ".flex .qptiff .im3 .mvd2",
    "Photoshop": ".psd",
    "PicoQuant PTU": ".ptu",
    "Princeton SPE": ".spe",
    "raw": ".raw",
    "Scanbox": ".sbx",
    "SlideBook": ".sld .sldy",
    "Targa": ".tga",
    "Ventana BIF": ".bif",
    "WebP": ".webp",
    "Zeiss ZVI": ".zvi",
}
_KINDS = {ending: kind for kind, endings in _ENDINGS.items() for ending in endings.split()}
#: Files that tell what they are, whatever their name: where, by which bytes, and what.
_MARKS = (
    (0, (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "TIFF under another ending"),
    (128, (b"DICM",), "DICOM"),
    (208, (b"MAP ",), "MRC under another ending"),
)


def unread_kind(path: Path) -> str:
    """Return the kind of image that a file or folder without a readable ending is, if any."""
    name = path.name.lower()
    if path.is_dir():
        is_store = any((path / mark).is_file() for mark in (".zgroup", ".zarray", "zarr.json"))
        return "Zarr without .zarr" if is_store else "N5" * name.endswith(".n5")
    if ending := max((e for e in _KINDS if name.endswith(e)), key=len, default=""):
        return _KINDS[ending]
    try:
        if not path.is_file():  # opening a pipe would wait for ever
            return ""
        with path.open("rb") as file:
            head = file.read(256)
    except OSError:
        return ""
    return next((kind for at, marks, kind in _MARKS if head.startswith(marks, at)), "")


def unread_message(kind: str, count: int) -> str:
    """Return why one of `count` such images was not done."""
    which = f"one of {count} files of this kind" if count > 1 else "the only file of this kind"
    renamed = kind.endswith(("another ending", "without .zarr"))
    remedy = "Give it its format's ending." if renamed else "Export it as OME-TIFF."
    return f"Not read: {kind}, {which}. {remedy}"
