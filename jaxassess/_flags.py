"""The flags that XLA takes only for a whole process, and only before JAX first computes."""

import importlib.metadata
import os
import sys
import warnings

from jaxassess.errors import AssessmentWarning

# XLA compiles a loop whole if a pass touches fewer bytes than this, and otherwise runs it kernel by kernel.
# Loops over years gain from it, and no result depends on it.
_WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=4000000"
# The sums that these versions hand to YNNPACK can be wrong, or crash (JAX's reports 39103 and 39257). The
# package's own programs avoid them in any case, and this guards a user's `jit`.
_SAFE_SUMS, _UNSAFE_VERSIONS = "--xla_cpu_experimental_ynn_fusion_type=individual_dot", ("0.10.2", "0.11.0")
_seen: list[str] = []


def _has_computed() -> bool:
    bridge = sys.modules.get("jax._src.xla_bridge")
    return bridge is not None and bridge.backends_are_initialized()


def users_flags() -> list[str]:
    """Without ours, which a process that we start finds in its environment, as its parent does not."""
    return [
        flag for flag in os.environ.get("XLA_FLAGS", "").split() if flag not in (_WHOLE_LOOPS, _SAFE_SUMS)
    ]


def set_flags() -> None:
    """It runs on import, and again as the engine loads, in case the user has set flags in between."""
    if (given := os.environ.get("XLA_FLAGS", "").strip()) in _seen:
        return
    _seen.append(given)
    in_a_file = bool(given) and not given.startswith("-")
    wanted = [_WHOLE_LOOPS, *[_SAFE_SUMS] * (importlib.metadata.version("jaxlib") in _UNSAFE_VERSIONS)]
    if in_a_file and os.path.isfile(given):
        with open(given, encoding="utf-8") as file:
            given = file.read().strip()
    elif in_a_file:
        return  # XLA says itself that there is no such file
    added = [flag for flag in wanted if flag.partition("=")[0] not in given]
    if not _has_computed():
        os.putenv("XLA_FLAGS", " ".join([given, *added]).strip())  # `os.environ` stays as the user left it
    elif _SAFE_SUMS in added:
        warnings.warn(
            "JAX computed before jaxassess was imported, so it is too late for a flag that this version of "
            "JAX needs: large sums under your own jax.jit may be wrong. Import jaxassess first, or set "
            f"XLA_FLAGS={_SAFE_SUMS}. ja.fit, ja.fit_batch and studies are not affected.",
            AssessmentWarning,
            stacklevel=3,
        )
