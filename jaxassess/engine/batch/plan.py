"""How a batch is laid out on the cores or the devices."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Int

from jaxassess.engine.batch.replicates import cores
from jaxassess.engine.compile.options import computing_on, device, devices
from jaxassess.engine.protocol import Estimable
from jaxassess.engine.whole import check_count

FEW = 32  # fits take less time unoptimised than the optimiser does; more, if they are small
_FEW_OF_THE_SLOWEST = 8  # those of a model with random effects and slow parameters
WIDE = 2048  # lanes, on an accelerator
_MANY_SLOW = 2000  # fits, which repay a program of their own beside the kernels that other refits use
_NARROWEST = 16
REPAYS_AN_ACCELERATOR = 1024  # fits; more, if they are small


def platform_for(model: Estimable, fits: float) -> str:
    """Fewer fits are done on the CPU before an accelerator's program is compiled."""
    return (devices()[0] if fits >= REPAYS_AN_ACCELERATOR * model.lanes() else device()).platform


@dataclass(frozen=True)
class Plan:
    """How a batch is run. It changes the speed, and the results only by rounding."""

    lanes: int
    chunk: int
    threads: int
    devices: int = 1  # each takes a chunk of every call
    optimise: bool = True  # a short run is better served by a quick compilation
    sized: bool = True  # false for an accelerator's, until it has been narrowed to its batch
    one_by_one: bool = False  # the host drives each fit, through the kernels of a single fit
    platform: str = "cpu"

    @classmethod
    def choose(
        cls, model: Estimable, platform: str, lanes: int | None, chunk: int | None, threads: int | None
    ) -> "Plan":
        for name, value in {"lanes": lanes, "chunk": chunk, "threads": threads}.items():
            if value is not None:
                check_count(name, value)
        # A CPU core wants its work to fit its cache. An accelerator wants it wide, and where the fits are
        # small, several threads to keep it fed.
        on_cpu = model.lanes(), 512 if model.lanes() > 1 else 8, cores()
        on_accelerator = (8 * WIDE, 16 * WIDE, min(cores(), 4)) if model.lanes() > 1 else (WIDE, 4 * WIDE, 1)
        sized = platform == "cpu" or chunk is not None or lanes is not None
        usual = on_cpu if platform == "cpu" else on_accelerator
        chunk = chunk or max(usual[1], lanes or 1)
        with computing_on(platform):
            count = len(devices())
        threads = threads or max(1, usual[2] // count)
        return cls(min(lanes or usual[0], chunk), chunk, threads, count, sized=sized, platform=platform)

    def for_work(
        self, model: Estimable, fits: float, has_random: Callable[[], bool], varied: bool = False
    ) -> "Plan":
        """For so many fits in all. The batch's own program is compiled only where they repay that.

        Fits are `varied` if they come in several kinds, each of which would need such a program.
        """
        if not self.sized:  # fits with random effects end at very different times, so lanes must be refilled
            return replace(self, lanes=WIDE // 4) if model.lanes() == 1 and has_random() else self
        if self.devices > 1:
            return self
        few = FEW if self.lanes == 1 else FEW * self.lanes / 2
        if fits < (_FEW_OF_THE_SLOWEST if model.slow_parameters() and has_random() else few):
            return replace(self, one_by_one=True, optimise=False)
        # Only the host takes a fit through smoothed stages.
        many = _MANY_SLOW if varied or model.smoothed_stages() else 2 * FEW
        return replace(self, one_by_one=self.lanes == 1 and fits < many and has_random())

    def for_batch(self, size: int) -> "Plan":
        """No wider than the batch. Widths are powers of 4, so that batches of a like size compile once."""
        chunk = min(self.chunk, 4 ** math.ceil(math.log(max(size / self.devices, _NARROWEST), 4) - 1e-9))
        return replace(self, lanes=min(self.lanes, chunk), chunk=chunk, sized=True)

    def narrowed(self) -> "Plan":
        """By a long way, since each width is compiled before its memory is known."""
        return replace(self, lanes=max(1, self.lanes // 4), chunk=max(1, self.chunk // 4))

    def cut(self, rows: Int[np.ndarray, " row"]) -> list[Int[np.ndarray, " part"]]:
        """Parts of equal size, so many that every thread gets the same number."""
        parts = self.threads * math.ceil(len(rows) / (self.chunk * self.devices * self.threads))
        return np.array_split(rows, min(parts, math.ceil(len(rows) / self.lanes)))
