"""The stage that takes a batch into the solver's units and out of them."""

from dataclasses import dataclass

from ..batch import Batch
from ..encoding import Encoding
from ..model import Stage


@dataclass(frozen=True)
class Stabilise(Stage):
    """Stages before it in the list see intensities. Those after it see encoded values."""

    encoding: Encoding

    def before(self, batch: Batch) -> None:
        batch.values = self.encoding.encode(batch.noisy)

    def after(self, batch: Batch) -> None:
        batch.image = self.encoding.decode(batch.estimate, batch.level)
