"""Traces each demo's fit and batch with the shapes in the core's annotations checked on every call.

It is a script, as the checks must be in place before the package is imported.
"""

import functools
import inspect
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import jaxtyping
import numpy as np

CHECKED = []


def _check(name, value, annotation):
    """NumPy's arrays and JAX's count alike, as the core takes either."""
    if inspect.isclass(annotation) and issubclass(annotation, jaxtyping.AbstractArray):
        CHECKED.append(name)
        like = np.zeros if annotation.array_type is np.ndarray else jnp.zeros
        if not isinstance(like(jnp.shape(value), jnp.result_type(value)), annotation):
            raise TypeError(f"{name} is {jax.typeof(value)}, not {annotation}")


def checked(function):
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*arguments, **named):
        # JAX rebuilds a record through its constructor, with stand-ins for its arrays.
        if function.__name__ == "__init__" and isinstance(
            arguments[0], sys.modules["jaxassess.engine.types"].Record
        ):
            return function(*arguments, **named)
        for name, value in signature.bind(*arguments, **named).arguments.items():
            if (parameter := signature.parameters[name]).kind != parameter.VAR_POSITIONAL:
                _check(name, value, parameter.annotation)
        result = function(*arguments, **named)
        _check("the result", result, signature.return_annotation)
        return result

    return call


def main(folder):
    with jaxtyping.install_import_hook(["jaxassess.engine", "jaxassess.dynamics"], "shapes.checked"):
        import equinox as eqx
        import shapes

        import jaxassess as ja
        from jaxassess.api.demo import DEMOS, write_demo_input
        from jaxassess.api.read import read_run
        from jaxassess.engine.batch.lanes import fit_chunk
        from jaxassess.engine.solver.curvature import times

        for demo in DEMOS:
            write_demo_input(demo, folder / demo, overwrite=False)
            run = read_run(folder / demo / "run.toml")
            varying, one = (ja.stack([run.data] * 2), None), np.array(1)
            shared = jax.tree.map(lambda _: None, varying)
            model = run.model().specialised(run.data)
            eqx.filter_eval_shape(fit_chunk, model, shared, varying, one, one, one, None, 2)
        print(len(shapes.CHECKED))
        try:
            times(np.ones((2, 2)), np.ones(1))  # which would broadcast
        except jaxtyping.TypeCheckError:
            print("refused")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
