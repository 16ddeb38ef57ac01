"""One channel's model: an encoding, a solve, and a list of stages around that solve."""

from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeVar

from ..support.work import Runner, Work, in_turn
from .batch import Batch
from .encoding import Encoding
from .variation import TotalVariation

AnyStage = TypeVar("AnyStage", bound="Stage")


class Stage:
    """One job before the solve, after it, or both. Both methods change the batch in place."""

    def halo(self, axis: int) -> float:
        """Return how many pixels the stage looks to each side, along an axis such as -1 for X."""
        return 0.0

    def before(self, batch: Batch) -> None:
        """Act on the way in. The stages do so in their order."""

    def after(self, batch: Batch) -> None:
        """Act on the way out. The stages do so in reverse order."""


class Solve(Protocol):
    """The step in the middle, which takes the time, and so can be cancelled."""

    #: Whether a tile spans many frames, which are denoised together.
    across_frames: ClassVar[bool]

    @property
    def spatial(self) -> TotalVariation:
        """The problem for one frame. It says which axes are coupled, and what lies outside."""

    def halo(self, axis: int) -> float:
        """Return how far the result at a pixel depends on the image, along a coupled axis."""

    def __call__(self, batch: Batch, run: Runner = in_turn) -> Work[None]:
        """Denoise the batch. `run` runs those parts that do not wait for each other."""

    def switched_off(self) -> "Solve":
        """Return a solve on the same tiles that changes nothing."""


@dataclass(frozen=True, eq=False)
class Model:
    """All that is done to a channel, with every number settled."""

    encoding: Encoding
    solve: Solve
    stages: tuple[Stage, ...]

    def denoise(self, batch: Batch, run: Runner = in_turn) -> Work[Batch]:
        """Take a batch in through the stages, solve it, and take it out through them again."""
        self.prepare(batch)
        yield from self.solve(batch, run)
        self.finish(batch)
        return batch

    def prepare(self, batch: Batch) -> None:
        """Load the pixels of a new batch, and take it through the stages on the way in."""
        if not batch.noisy.size:
            batch.noisy = self.encoding.load(batch.pixels)
        for stage in self.stages:
            stage.before(batch)

    def finish(self, batch: Batch) -> None:
        """Take a solved batch through the stages on the way out."""
        for stage in reversed(self.stages):
            stage.after(batch)

    def stage(self, kind: type[AnyStage]) -> AnyStage | None:
        """Return the stage of this kind, if the model has one."""
        return next((stage for stage in self.stages if isinstance(stage, kind)), None)

    def halo(self, axis: int) -> float:
        """Return the furthest that the solve or any stage looks along a coupled axis."""
        return max([self.solve.halo(axis), *(stage.halo(axis) for stage in self.stages)])

    @property
    def spatial(self) -> TotalVariation:
        """The problem for one frame."""
        return self.solve.spatial

    @property
    def couplings(self) -> tuple[float, ...]:
        """For each axis of the standard view; 0 where it is not coupled or has length 1."""
        return self.spatial.couplings

    @property
    def across_frames(self) -> bool:
        """Whether the frames, each denoised by itself, are then denoised together."""
        return self.solve.across_frames

    @property
    def idle(self) -> bool:
        """Whether the result is the image itself, bounds aside."""
        return not (self.spatial.weight and any(self.couplings))
