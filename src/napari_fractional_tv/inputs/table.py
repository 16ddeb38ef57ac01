"""The table of settings. The checks, the command's options and the widget's form come from it.

`choices` has no row. Nobody types them: they come from a result or a settings file.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from ..engine.derivative import DERIVATIVES
from ..engine.solvers import SOLVERS
from .value_types import (
    AxisLetters,
    AxisSteps,
    Count,
    Limits,
    Noise,
    Number,
    NumberOrAuto,
    OneOf,
    PixelType,
    PixelValue,
    SolverOrName,
    Switch,
    ValueType,
)

#: In pixels. No microscope that samples its image sensibly comes near this.
WIDEST_BLUR = 20
#: Neighbours that count a thousand times as much as those in the plane are as good as averaged.
_STRONGEST_COUPLING = 1000


class Group(StrEnum):
    """The headings in the form and in the command's help, in their order."""

    MAIN = "Main settings"
    MODEL = "Model"
    AUTOMATIC = "Automatic mode"
    STACKS = "Stacks and movies"
    COMPUTING = "Computing"


@dataclass(frozen=True, kw_only=True)
class Setting:
    """One row of the table."""

    type: ValueType
    default: Any
    label: str
    #: The tooltip and the option's help. It must suit both, so it names no flag.
    help: str
    group: Group
    #: What a default of None stands for.
    unset: str = ""
    #: Whether a numeric weight leaves it without effect.
    automatic_only: bool = False
    #: Whether it describes one image. The viewer keeps those on the layer, and not in the form.
    describes_image: bool = False


SETTINGS = {
    "strength": Setting(
        type=Number(0),
        default=1.0,
        label="Strength",
        help="How much to smooth. 1 is the amount that was measured to be best. A higher value "
        "gives a smoother image. A lower value keeps more grain and more detail.",
        group=Group.MAIN,
    ),
    "solver": Setting(
        type=SolverOrName(tuple(SOLVERS)),
        default="split-bregman",
        label="Solver",
        help="The algorithm that computes the result. All four solvers give the same image, and "
        "split-bregman is by far the fastest.",
        group=Group.MAIN,
    ),
    "alpha": Setting(
        type=NumberOrAuto(1, 2),
        default="auto",
        label="Alpha",
        help="The order of the derivative, from 1 to 2. A value near 1 keeps edges sharp, but the "
        "image can look patchy. A value near 2 keeps gentle gradients, but softens edges.",
        group=Group.MAIN,
    ),
    "weight": Setting(
        type=NumberOrAuto(0),
        default="auto",
        label="Weight",
        help="How much to smooth, in the image's intensity units. With auto, the noise is "
        "measured and the weight is chosen for you. With a number, the noise is taken to be the "
        "same everywhere.",
        group=Group.MODEL,
    ),
    "derivative": Setting(
        type=OneOf(DERIVATIVES),
        default="two-sided",
        label="Derivative",
        help="The two-sided derivative keeps edges sharper. The central derivative is the one in "
        "the paper, and it blurs edges more.",
        group=Group.MODEL,
    ),
    "boundary": Setting(
        type=OneOf(("reflect", "dirichlet", "zero")),
        default="reflect",
        label="Boundary",
        help="What is assumed beyond the border of the image. Use reflect for real images, and "
        "dirichlet for smooth shading. With zero, the border becomes darker.",
        group=Group.MODEL,
    ),
    "edge_weight": Setting(
        type=NumberOrAuto(0),
        default="auto",
        label="Edge weight",
        help="How much to smooth the outermost pixels, in the image's intensity units. It is "
        "used only with the dirichlet boundary. With auto, it follows the weight.",
        group=Group.MODEL,
    ),
    "bounds": Setting(
        type=Limits(),
        default=None,
        label="Bounds",
        help="The lowest and the highest intensity that the result may have. For no limit on one "
        "side, give none.",
        group=Group.MODEL,
        unset="no limits",
    ),
    "noise": Setting(
        type=Noise(),
        default="auto",
        label="Noise",
        help="With auto, the noise is measured on the image. If you know the noise, give its "
        "standard deviation, or the camera's calibration, such as gain=2,offset=100,sigma=3.",
        group=Group.AUTOMATIC,
    ),
    "defects": Setting(
        type=OneOf(("remove", "keep")),
        default="remove",
        label="Defects",
        help="With remove, hot and dead pixels, stripes, scanner ripple and the camera's fixed "
        "pattern are repaired where they are found. With keep, they stay in the result. Steady "
        "periodic patterns have a setting of their own.",
        group=Group.AUTOMATIC,
        automatic_only=True,
    ),
    "periodic": Setting(
        type=OneOf(("keep", "remove")),
        default="keep",
        label="Periodic patterns",
        help="With keep, a steady, regular pattern is treated as a part of the specimen. Examples "
        "are sarcomeres, a crystal lattice and the stripes of raw SIM frames. Choose remove only "
        "if you know that the pattern is interference, such as fringes or electrical pickup.",
        group=Group.AUTOMATIC,
        automatic_only=True,
    ),
    "nodata": Setting(
        type=PixelValue(),
        default="auto",
        label="No-data value",
        help="The value of pixels where nothing was recorded, such as the margins that "
        "registration, deskewing, stitching or a mask leave. These pixels stay as they are, and "
        "do not affect the other pixels. With auto, padding of zeros is found. With none, every "
        "pixel counts as data.",
        group=Group.AUTOMATIC,
        automatic_only=True,
    ),
    "blur": Setting(
        type=NumberOrAuto(0, WIDEST_BLUR),
        default="auto",
        label="Optics' blur",
        help="The width of the microscope's blur, in pixels. With auto, the width is found from "
        "the image. With 0, the model has no blur. The result is never sharpened.",
        group=Group.AUTOMATIC,
        automatic_only=True,
    ),
    "refine": Setting(
        type=Switch(),
        default=True,
        label="Refine",
        help="After smoothing, give back some of the fine detail with a local Wiener filter.",
        group=Group.AUTOMATIC,
        automatic_only=True,
    ),
    "keep_flux": Setting(
        type=Switch(),
        default=False,
        label="Keep flux",
        help="Keep the sum of the intensities around each spot, so that you can measure spots. "
        "The result looks a little more mottled.",
        group=Group.AUTOMATIC,
        automatic_only=True,
    ),
    "axes": Setting(
        type=AxisLetters(),
        default=None,
        label="Axes",
        help="What each axis is, as one letter for each: T for time, C for channels, Z for depth, "
        "Y and X for the plane, and S for colour samples.",
        group=Group.STACKS,
        unset="what each file says",
        describes_image=True,
    ),
    "z_coupling": Setting(
        type=NumberOrAuto(0, _STRONGEST_COUPLING),
        default="auto",
        label="Z coupling",
        help="How much the planes above and below help to denoise each plane. With 0, each plane "
        "is denoised alone. With auto, the coupling is found from the image.",
        group=Group.STACKS,
    ),
    "t_coupling": Setting(
        type=NumberOrAuto(0, _STRONGEST_COUPLING),
        default=0.0,
        label="Time coupling",
        help="With 0, each frame of a movie is denoised alone. The value auto means Use "
        "neighbouring frames: whatever repeats in other frames helps. A number above 0 smooths "
        "along time by that much, which blurs fast events.",
        group=Group.STACKS,
    ),
    "spacing": Setting(
        type=AxisSteps(),
        default=None,
        label="Spacing",
        help="The size of a voxel along each axis, such as 0.5,0.1,0.1.",
        group=Group.STACKS,
        unset="what each file says",
        describes_image=True,
    ),
    "tol": Setting(
        type=NumberOrAuto(0, 1),
        default="auto",
        label="Tolerance",
        help="The solver stops when one step changes the image by less than this share of all "
        "that has been removed. A smaller value takes longer, and rarely changes what you see.",
        group=Group.COMPUTING,
    ),
    "max_iter": Setting(
        type=Count(),
        default=1000,
        label="Max iterations",
        help="The solver stops after this many steps, even if it has not finished. A note tells "
        "you if that happens.",
        group=Group.COMPUTING,
    ),
    "dtype": Setting(
        type=PixelType(("auto", "same", "float32", "float64")),
        default="auto",
        label="Pixel type",
        help="The type of the result's pixels. With same, the result is rounded to the type of "
        "the input. With auto, a result in the viewer keeps fractions of a grey level, and a "
        "file of a batch keeps the type of its input.",
        group=Group.COMPUTING,
    ),
    "workers": Setting(
        type=Count(optional=True),
        default=None,
        label="Cores",
        help="The highest number of processor cores to use. Lower it on a computer that you "
        "share. It does not change the result.",
        group=Group.COMPUTING,
        unset="all cores",
    ),
}
DEFAULTS = {name: setting.default for name, setting in SETTINGS.items()}
