"""Parameters, solvers, covariance and batching. Nothing here knows about fish."""

import os

from jaxlib import __version__ as _jaxlib

# XLA compiles a loop whole if a pass touches fewer bytes than this, and otherwise runs it kernel
# by kernel. Loops over years gain from it.
_FLAGS = {"--xla_backend_extra_options": "xla_cpu_small_while_loop_byte_threshold=4000000"}
# The sums that these versions hand to YNNPACK can be wrong, or crash (JAX's reports 39103 and 39257).
# `compiled` guards our own programs, and this guards a user's `jit`. An unknown flag ends the process.
if _jaxlib in ("0.10.2", "0.11.0"):
    _FLAGS["--xla_cpu_experimental_ynn_fusion_type"] = "individual_dot"

# Flags can be set only here, before JAX first computes.
_given = os.environ.get("XLA_FLAGS", "")
_added = [f"{flag}={value}" for flag, value in _FLAGS.items() if flag not in _given]
os.environ["XLA_FLAGS"] = " ".join([_given, *_added]).strip()
