import ctypes
import gc
import json
import os
import sys
from pathlib import Path
from typing import NamedTuple

import jax
import pytest
from hypothesis import HealthCheck, settings

import jaxassess as ja
from jaxassess import _loaded
from jaxassess.cli.main import main

# Nearly all of the suite's time is compilation, and its data are too small to need optimised code.
QUICK = ["backend_optimization_level=0", "cpu_parallel_codegen_split_count=1"]
if jax.__version_info__ < (0, 11):  # an unknown flag ends the process
    QUICK += ["cpu_use_fusion_emitters=false", "cpu_experimental_ynn_fusion_type="]
os.environ.setdefault("XLA_FLAGS", " ".join(f"--xla_{flag}" for flag in QUICK))
os.environ["JAXASSESS_CACHE"] = "off"  # until the run has a folder of its own
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # xdist's workers inherit it, and have a core each
gc.set_threshold(200_000, 50, 1000)  # tracing makes millions of objects, and few cycles
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared/data/age"
MOST_BYTES = 1.3e9
_dropped_at = [MOST_BYTES]


@pytest.fixture(scope="session", autouse=True)
def one_compilation(tmp_path_factory):
    """The run's workers share what they compile, and no other run does."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "compiled"
    jax.config.update("jax_compilation_cache_dir", os.environ.get("JAX_COMPILATION_CACHE_DIR", str(folder)))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    os.environ["JAXASSESS_CACHE"] = str(folder)


@pytest.fixture(scope="module", autouse=True)
def counts_traces(request):
    """Nothing is dropped within a module that does."""
    yield any(
        "traces" in item.fixturenames for item in request.session.items if item.module is request.module
    )
    _drop_if_large()


@pytest.fixture(autouse=True)
def bounded_memory(counts_traces):
    yield
    if not counts_traces:
        _drop_if_large()


def _drop_if_large():
    """Traces and programs are dropped when a worker grows large. Those needed again come from the folder."""
    if sys.platform == "linux" and _resident_bytes() > _dropped_at[0]:
        jax.clear_caches()
        gc.collect()
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
        _dropped_at[0] = max(MOST_BYTES, _resident_bytes() + MOST_BYTES / 4)


def _resident_bytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "the public assessment files are not at ../shared/data/age"
        )
    return SHARED


@pytest.fixture(scope="session")
def shared_lengths(shared):
    return shared.parent / "length"


@pytest.fixture(scope="session")
def expected(shared):
    return json.loads((shared / "expected.json").read_text())


@pytest.fixture(scope="session")
def cod(shared):
    return ja.read(shared / "cod-northsea-sam")


@pytest.fixture
def traces():
    """The count so far of functions that JAX has traced for compilation."""
    events = []

    def listen(event, seconds, **_):
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield lambda: events.count("/jax/core/compile/jaxpr_to_mlir_module_duration")
    jax.monitoring.unregister_event_duration_listener(listen)


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not strict JSON"))


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command line in this process, so that tests share their compilations."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["jaxassess", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit:
            main()
        return Ran(exit.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def on_host(monkeypatch):
    """`setattr` for what no program reads, unnoticed, so that the package does not compile again."""

    def replace(owner, name, value):
        for now, then, _ in _loaded._tables:
            if now.get(name) is vars(owner)[name] and now.keys() == vars(owner).keys():
                monkeypatch.setitem(then, name, value)
        monkeypatch.setattr(owner, name, value)

    return replace
