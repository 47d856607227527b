"""Where a study's blocks are fitted: in this process, or on the workers of a Dask cluster."""

import itertools
import logging
import os
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import jax
import pyarrow as pa

from jaxassess._version import __version__
from jaxassess.engine.batch.replicates import cores
from jaxassess.engine.compile.options import thread_pool
from jaxassess.errors import InputError
from jaxassess.montecarlo.script_classes import Parcel

_MANY = 2000  # replicates in a block, and fits a second


class Block(NamedTuple):
    group: int
    numbers: range


Job = Callable[[range], pa.Table]  # from the numbers of some replicates to their rows
Fitted = Iterator[tuple[Block, tuple[pa.Table, float]]]


def _timed(job: Job, numbers: range) -> tuple[pa.Table, float]:
    began = time.perf_counter()
    return job(numbers), time.perf_counter() - began


class Workers:
    """This process, with all its cores and devices. There is a job for each group."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.jobs = jobs

    def fit(self, blocks: Iterator[Block]) -> Fitted:
        """Many quick fits go two blocks at a time, so that no core waits while a block is tabulated."""
        pool, ahead, quick = thread_pool(2), deque[tuple[Block, Future[Any]]](), set[int]()
        try:
            for block in blocks:
                job = partial(_timed, self.jobs[block.group], block.numbers)
                overlaps = block.group in quick and len(block.numbers) >= _MANY and cores() > 1
                if overlaps:
                    ahead.append((block, pool.submit(job)))
                while len(ahead) > overlaps:
                    yield ahead[0][0], ahead.popleft()[1].result()
                if not overlaps:
                    table, seconds = job()
                    quick |= {block.group} if len(table) > _MANY * seconds else set()
                    yield block, (table, seconds)
            yield from ((block, future.result()) for block, future in ahead)
        finally:
            pool.shutdown(cancel_futures=True)


class _Work:
    """Opaque to Dask, which would otherwise take a study's dicts and tuples apart."""

    def __init__(self, job: Job) -> None:
        self.version, self.parcel = __version__, Parcel(job)

    def kept(self) -> "_Work":
        return self

    def fit(self, numbers: range) -> tuple[pa.Table, float]:
        if self.version != __version__:
            raise InputError(
                f"a worker has jaxassess {__version__}, not {self.version}. Install the same on all."
            )
        return _timed(self.parcel.contents, numbers)


class Cluster(Workers):
    """Results come back to this process, which alone writes. Dask repeats a dead worker's blocks."""

    def __init__(self, jobs: Sequence[Job], client: Any) -> None:
        super().__init__(jobs)
        self.client = client
        self._sent: dict[int, Any] = {}

    def _submit(self, block: Block) -> Any:
        if block.group not in self._sent:  # once, so that a worker keeps the same objects and compiles once
            work = _Work(self.jobs[block.group])
            with warnings.catch_warnings():  # Dask's advice is for data that are sent again and again
                warnings.filterwarnings("ignore", "Sending large graph")
                self._sent[block.group] = self.client.submit(_Work.kept, work, pure=False)
        return self.client.submit(_Work.fit, self._sent[block.group], block.numbers, pure=False)

    def fit(self, blocks: Iterator[Block]) -> Fitted:
        from distributed import KilledWorker, wait

        running: dict[Any, Block] = {}
        try:
            while True:
                room = 2 * max(1, sum(self.client.nthreads().values())) - len(running)
                running |= {self._submit(block): block for block in itertools.islice(blocks, max(room, 0))}
                if not running:
                    return
                with self.client.as_current():
                    finished = wait(list(running), return_when="FIRST_COMPLETED").done
                for future in finished:
                    yield running.pop(future), future.result()
        except KilledWorker:
            raise InputError(
                "one block of fits has ended several workers. Give them more memory, and run the same "
                "command again: the fits so far are kept."
            ) from None
        except Exception as error:
            if not _is_lost(self.client, error):
                raise
            raise InputError(
                "the connection to the Dask scheduler was lost. Start it again, or leave it out, and run "
                "the same command: the fits that are stored in its folder (--out) are kept."
            ) from None
        finally:
            if running and self.client.status == "running":
                with suppress(OSError, CancelledError):
                    self.client.cancel(list(running))


def workers_for(jobs: Sequence[Job], client: Any) -> Workers:
    return Workers(jobs) if client is None else Cluster(jobs, client)


def _is_lost(client: Any, error: Exception) -> bool:
    """Dask tells of it in several ways, by what the client was doing at the time."""
    from distributed.comm import CommClosedError

    return client.status != "running" or isinstance(error, CancelledError | CommClosedError | ConnectionError)


def _environments(workers: int) -> list[dict[str, str]]:
    """Each local worker's share of the cores, and its own GPU. More workers than GPUs share them in turn."""
    share = {"JAXASSESS_THREADS": os.environ.get("JAXASSESS_THREADS") or str(max(1, cores() // workers))}
    if jax.default_backend() != "gpu":
        return [share] * workers
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "")
    gpus = visible.split(",") if visible else [str(number) for number in range(jax.local_device_count())]
    share["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    return [share | {"CUDA_VISIBLE_DEVICES": gpus[number % len(gpus)]} for number in range(workers)]


@contextmanager
def connected(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of a new local cluster, or of the one at an address. With neither, None."""
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts a cluster and --scheduler joins one. Give only one of them.")
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError("a cluster needs Dask. Install it with: pip install distributed") from None
    with ExitStack() as stack:
        cluster: Any = scheduler
        if workers is not None:
            local = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                host="127.0.0.1",
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # any free port for its health page
            )
            cluster = stack.enter_context(local)
            for number, environment in enumerate(_environments(workers)):
                options = local.new_spec["options"] | {"env": environment}
                local.worker_spec[number] = local.new_spec | {"options": options}
            local.scale(workers)
            local.wait_for_workers(workers)
        try:
            client = Client(cluster, timeout=15, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"no Dask scheduler answers at {scheduler}. Check its address and port."
            ) from None
        yield stack.enter_context(client)
