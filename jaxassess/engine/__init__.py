"""Parameters, solvers, covariance and batching. Nothing here knows about fish."""

import os

# XLA compiles a loop whole if a pass touches fewer bytes than this, and otherwise runs it kernel
# by kernel. Loops over years gain from it. It can be set only here, before JAX first computes.
_WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=4000000"
if _WHOLE_LOOPS.partition("=")[0] not in (_flags := os.environ.get("XLA_FLAGS", "")):
    os.environ["XLA_FLAGS"] = f"{_flags} {_WHOLE_LOOPS}".strip()
