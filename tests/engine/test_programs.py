"""Programs that are kept between runs are found again, and are never stale."""

import json
import os
import re
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest
from stocks import stock

import jaxassess as ja
from jaxassess.dynamics.catch import ratio
from jaxassess.engine import cache, programs
from jaxassess.engine.compiled import _is_known, compiled_cold
from jaxassess.engine.replicates import split_shared


def run(folder, *arguments):
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"JAXASSESS_CACHE": str(folder), "JAX_EXPLAIN_CACHE_MISSES": "1"}
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    return tmp_path


def test_a_repeated_fit_compiles_nothing_and_damage_is_mended_quietly(shared, tmp_path):
    command = "-m", "jaxassess", "fit", shared / "cod-northsea-sam", "--json"
    first = run(tmp_path, *command)
    assert "COMPILATION CACHE MISS for 'jit_solve" in first.stderr
    (damaged,) = tmp_path.glob("programs/jit_solve_*-cache")
    damaged.write_bytes(damaged.read_bytes()[:1000])
    mended, again = run(tmp_path, *command), run(tmp_path, *command)
    assert "Error" not in mended.stderr and damaged.stat().st_size > 1000
    # The trial of an option that this XLA refuses has nothing to keep.
    assert set(re.findall(r"COMPILATION CACHE MISS for '(\w+)", again.stderr)) <= {"jit_abs"}
    assert json.loads(first.stdout) == json.loads(mended.stdout) == json.loads(again.stdout)


def test_a_users_model_that_is_edited_between_runs_is_not_stale(tmp_path):
    script = tmp_path / "mine.py"
    text = """import numpy as np, jaxassess as ja
class Mine(ja.Model):
    def declare(self, data): return {"a": ja.Parameter(1.0)}
    def objective(self, params, data): return {"x": (params["a"] - CENTRE) ** 2}
print(ja.fit(Mine(), np.ones(1)).params["a"])"""
    for centre in (2.0, 3.0):
        script.write_text(text.replace("CENTRE", str(centre)))
        assert float(run(tmp_path, script).stdout) == pytest.approx(centre)


def test_a_program_is_traced_once_for_each_shape_and_source(folder, monkeypatch):
    traced, trace = [], programs.Program._trace
    monkeypatch.setattr(programs.Program, "_trace", lambda *given: traced.append(1) or trace(*given))

    def traces_in_a_new_run(size):
        before, top = len(traced), jnp.arange(float(size))
        assert np.array_equal(compiled_cold(ratio)(top, jnp.full(size, 2.0)), top / 2)
        return len(traced) - before

    assert [traces_in_a_new_run(size) for size in (3, 3, 4)] == [1, 0, 1]
    for file in folder.glob("*.program"):
        file.write_bytes(file.read_bytes()[:-9])
    assert [traces_in_a_new_run(3), traces_in_a_new_run(3)] == [1, 0]
    monkeypatch.setattr(programs, "_SOURCE_AS_LOADED", "edited")
    assert traces_in_a_new_run(3) == 1


def test_the_key_covers_every_setting():
    models = [ja.SPA(), ja.VPA(), ja.SPA(errors="gamma"), ja.SPA(parameters={"survivors": {"fixed": 1.0}})]
    models += [ja.SPA(parameters={"survivors": {"start": 1.0}}), ja.SPA(fleets=["a"]), ja.SPA(fleets=["b"])]
    keys = [programs._key(split_shared, (model,), {}) for model in models]
    assert len(set(keys)) == len(models) and keys[0] == programs._key(split_shared, (ja.SPA(),), {})


def test_a_result_keeps_its_own_datas_origin(folder):
    def same(data):
        return data

    same.__module__, same.__qualname__ = "jaxassess.example", "same"
    for note in ("first", "second"):
        data = stock().noted(note)
        found = compiled_cold(same)(data)
        assert found.origin.notes[-1] == note and np.array_equal(found.catch, data.catch)
    assert len(list(folder.glob("*.program"))) == 1


def test_the_folder_is_bounded_and_the_least_used_go_first(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 250)
    for age, name in enumerate(["new.program", "jit_a-0-cache", "old.program", "users.txt"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    cache._prune(tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == {"new.program", "jit_a-0-cache", "users.txt"}


def test_an_unknown_option_of_the_compiler_is_dropped_alone():
    assert not _is_known("xla_no_such_option", True) and _is_known("xla_backend_optimization_level", 0)
