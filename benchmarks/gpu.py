"""Compile each model's batch for an H100 with no GPU present, and count its kernels and its memory.

python3 -m venv .cuda && .cuda/bin/pip install -e ".[cuda]"    # about 4.5 GB
.cuda/bin/python benchmarks/gpu.py [--only NAME]... [--hlo FOLDER]

Nothing is run, so this gives no time. `device.py` does, where there is a GPU.
"""

import argparse
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

os.environ |= {"JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1", "JAX_PLATFORMS": "cpu", "JAXASSESS_CACHE": "off"}
os.environ["XLA_FLAGS"] = "--xla_gpu_autotune_level=0 --xla_gpu_enable_triton_gemm=false"

import equinox as eqx
import jax
import numpy as np
from jax.experimental import topologies

import jaxassess as ja
from jaxassess.api.demo import DEMOS, write_demo_input
from jaxassess.engine.batch.lanes import fit_chunk
from jaxassess.engine.batch.replicates import split_shared

COD = Path(__file__).parents[2] / "shared/data/age/cod-northsea-sam"
LANES, ROWS = 256, 1024
H100 = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "shared_memory_per_core": 228 * 1024,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "l2_cache_size": 50 * 2**20,
    "memory_bandwidth": 3_352_320_000_000,
    "device_memory_size": 84_929_347_584,
}
_KERNEL = re.compile(r" (fusion|custom-call|copy|sort|scatter|reduce)\(")


def compiled_for_h100(fit: ja.Fit) -> Any:
    facts = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = (
        f'gpu_device_info {{ {facts} cuda_compute_capability {{ major: 9 }} }} platform_name: "CUDA" '
        "dnn_version_info { major: 9 minor: 7 } runtime_version { major: 12 minor: 8 }"
    )
    (device,) = topologies.get_topology_desc("h100", "cuda", target_config=target, topology="1x1x1").devices
    batch = ja.simulate(fit, 4)
    model, (shared, varying) = fit.model.specialised(batch), split_shared((batch, None))
    varying = jax.tree.map(lambda leaf: leaf[np.zeros(ROWS, int)], varying)
    arrays, rest = eqx.partition((model, shared, varying, *[np.array(1)] * 3), eqx.is_array)

    def chunk(arrays: Any) -> Any:
        return eqx.filter(fit_chunk(*eqx.combine(arrays, rest), (), LANES, wide=True), eqx.is_array)

    there = jax.sharding.SingleDeviceSharding(device)
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=there), arrays)
    jax.clear_caches()
    with mock.patch("jaxassess.models.cohorts.history.device", return_value=device):
        lowered = jax.jit(chunk).lower(shapes)
    return lowered.compile()


def kernels_a_step(text: str) -> int:
    """In the solver's dearest stage. An inner loop counts as often as it runs, or once if that is unknown."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%?([\w.-]+) \(.*?\{\n(.*?)^\}", text, re.M | re.S))

    def loops(name: str) -> Iterator[tuple[str, int | None]]:
        for line in bodies[name].splitlines():
            if body := re.search(r" while\(.*body=%?([\w.-]+)", line):
                trips = re.search(r"known_trip_count\W+n\W+(\d+)", line)
                yield body[1], trips and int(trips[1])
            elif re.search(r" (call|conditional)\(", line):
                yield from ((called, 1) for called in re.findall(r"%([\w.-]+)", line) if called in bodies)

    def count(name: str) -> int:
        return len(_KERNEL.findall(bodies[name])) + sum(
            (trips or 1) * count(body) for body, trips in loops(name)
        )

    (entry,) = re.findall(r"^ENTRY %?([\w.-]+)", text, re.M)
    *stages, _report = (body for body, trips in loops(entry) if trips is None)
    return max(map(count, stages))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=("cod", *DEMOS))
    parser.add_argument("--hlo", type=Path, help="a folder for the compiled programs, as text")
    arguments = parser.parse_args()
    print("| compiled for an H100 | kernels a Newton step | MB a lane | lanes in 40 GB |\n|---|---|---|---|")
    for name in arguments.only or ("cod", *DEMOS):
        with tempfile.TemporaryDirectory() as scratch:
            if name != "cod":
                write_demo_input(name, Path(scratch), overwrite=False)
            program = compiled_for_h100(ja.fit(COD if name == "cod" else Path(scratch) / "run.toml"))
        if arguments.hlo:
            (arguments.hlo / f"{name}.hlo").write_text(program.as_text())
        memory = program.memory_analysis()
        lane = (
            sum(getattr(memory, f"{part}_size_in_bytes") for part in ("temp", "argument", "output")) / LANES
        )
        label = "North Sea cod, SPA" if name == "cod" else f"the demo `{name}`"
        print(
            f"| {label} | {kernels_a_step(program.as_text()):,} | {lane / 1e6:.2f} | {40e9 / lane:,.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
