"""Programs that are kept between runs are found again, and are never stale."""

import os
import subprocess
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from stocks import stock

import jaxassess as ja
from jaxassess import _loaded
from jaxassess.dynamics.catch import ratio
from jaxassess.engine.batch.replicates import row_of
from jaxassess.engine.compile import cache
from jaxassess.engine.compile.compiled import Compiled, jit_unoptimised
from jaxassess.engine.compile.fingerprint import with_sources
from jaxassess.engine.compile.options import is_known
from jaxassess.engine.types import changed
from jaxassess.models.cohorts import history


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXASSESS_CACHE", str(tmp_path))
    return tmp_path / "programs"


def test_a_program_is_traced_once_for_each_shape_and_damage_is_mended(folder, traces):
    def traces_in_a_new_run(size):
        before, top = traces(), np.arange(float(size))
        assert np.array_equal(jit_unoptimised(ratio)(top, np.full(size, 2.0)), top / 2)
        return traces() - before

    traces_in_a_new_run(2)  # the compiler's options are tried once
    assert [traces_in_a_new_run(size) for size in (3, 3, 4)] == [1, 0, 1]
    for file in folder.glob("*.program"):
        file.write_bytes(file.read_bytes()[:-9])
    assert [traces_in_a_new_run(3), traces_in_a_new_run(3)] == [1, 0]


def test_a_users_function_is_kept_under_its_traced_program(folder):
    table = np.arange(100.0)

    def shifted(x):
        return x + table

    for _ in range(2):
        table = table + 1
        for _ in range(2):
            assert np.array_equal(jit_unoptimised(shifted)(np.zeros(100)), table)
    assert len(list(folder.glob("*.program"))) == 2


def test_a_replaced_part_of_the_package_is_used_and_is_never_kept(folder, monkeypatch):
    def first_ssb():
        return ja.fit(ja.VPA(terminal_f=0.4, years=[2003, 2008]), stock()).derived["ssb"][0]

    usual, step_back = first_ssb(), history.step_back
    kept = sorted(folder.glob("*"))
    with monkeypatch.context() as patch:
        patch.setattr(history, "step_back", lambda catch, *rest: step_back(2 * catch, *rest))
        assert first_ssb() > 1.2 * usual
    assert first_ssb() == usual and sorted(folder.glob("*")) == kept != []


@pytest.mark.parametrize(
    ("owner", "name"), [(history, "STAND_IN_F"), (ja.SPA, "objective"), (ja.SPA, "scoring")]
)
def test_a_replaced_constant_or_method_is_noticed(owner, name, monkeypatch):
    assert _loaded.replacements() == []
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, lambda *_: None)
        assert len(_loaded.replacements()) == 1
    assert _loaded.replacements() == []


def _step(total, _):
    return total * float(os.environ["FACTOR"]), None


class Hidden(ja.Model):
    """It reads what no walk through its code would find, within a function that JAX remembers."""

    def declare(self, data):
        return {"a": ja.Parameter(1.0)}

    def objective(self, params, data):
        return {"y": ((data - jax.lax.scan(_step, params["a"], length=1)[0]) ** 2).sum()}


def test_whatever_a_users_model_reads_is_seen(folder, monkeypatch):
    data = np.array([3.0, 5.0])
    for factor in (1, 2):
        monkeypatch.setenv("FACTOR", str(factor))
        assert ja.fit(Hidden(), data).params["a"] == pytest.approx(4 / factor)
        assert ja.solve(Hidden(), data).params["a"] == pytest.approx(4 / factor)
        assert ja.objective(Hidden(), data)(np.zeros(1)) == pytest.approx(((data - factor) ** 2).sum())


def test_an_installed_rule_counts_with_its_packages_source(tmp_path, monkeypatch):
    (file := tmp_path / "site-packages/rules.py").parent.mkdir()
    digests = []
    for f in (0.2, 0.6, 0.6):
        file.write_text(f"def rule(outlook):\n    return outlook.catch({f})\n")
        module = types.ModuleType("rules")
        module.__file__ = str(file)
        exec(file.read_text(), vars(module))
        monkeypatch.setitem(sys.modules, "rules", module)
        digests.append(with_sources(module.rule))
    assert digests[0] != digests[1] == digests[2]


def test_a_result_keeps_its_own_datas_origin(folder):
    for note in ("first", "second"):
        data = stock().noted(note)
        found = jit_unoptimised(ja.VPA.prepare)(ja.VPA(), data)
        assert found.origin.notes[-1] == note and np.array_equal(found.catch, data.catch)
    assert len(list(folder.glob("*.program"))) == 1


def test_data_that_differ_only_in_their_configuration_are_told_apart(tmp_path):
    def configured(ages):
        data = stock()
        origin = type(data.origin)(beside={f"{ages}/model.cfg": f"$fbarRange\n{ages}\n"})
        return changed(data, origin=origin)

    first, second = configured("2 3"), configured("3 4")
    assert jax.tree.structure(first) != jax.tree.structure(second)
    kept = ja.stack([{"a": first, "b": second}] * 2), jit_unoptimised(lambda *pair: pair[1])(first, second)
    assert kept[0]["b"].origin == kept[1].origin == second.origin
    both = ja.stack([first, second])  # which suits a model that reads no configuration
    assert np.array_equal(row_of(both, 1).catch, second.catch)
    with pytest.raises(ja.InputError, match="differ in their model.cfg"):
        ja.fit_batch(ja.StateSpace(), both)


def test_an_optimised_program_that_differs_gives_way_to_the_unoptimised_one():
    def double(x):
        return 2 * x

    program = Compiled(double, optimise=True).bound(x := np.arange(3.0))
    program.program.function = lambda x: 2 * x + jnp.eye(3)[1]  # as a fault of the optimiser would
    with pytest.warns(ja.AssessmentWarning, match="unoptimised code is used"):
        assert np.array_equal(program(x), 2 * x)
    assert np.array_equal(program(x + 1), 2 * x + 2)


GUEST = """
import os, sys, warnings, jax
if sys.argv[1] == "late":
    jax.numpy.ones(1) + 1
with warnings.catch_warnings(record=True) as said:
    import jaxassess as ja
ja.solve, jax.numpy.ones(2) + 1
print(jax.config.jax_compilation_cache_dir, ["too late" in str(one.message) for one in said])
"""


@pytest.mark.parametrize("when", ["first", "late"])
def test_a_users_own_flags_and_cache_are_left_alone(tmp_path, when):
    (tmp_path / "flags").write_text("--xla_cpu_enable_fast_math=false\n")
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"XLA_FLAGS": str(tmp_path / "flags"), "JAXASSESS_CACHE": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", GUEST, when], env=environment, capture_output=True, text=True
    )
    unsafe = when == "late" and jax.__version__ in ("0.10.2", "0.11.0")
    assert done.stdout.strip() == f"None {[True] * unsafe}", done.stderr


def test_the_folder_is_bounded_and_the_least_used_go_first(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 250)
    for age, name in enumerate(["new.program", "jit_a-0-cache", "old.program", "users.txt"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    cache._prune(tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == {"new.program", "jit_a-0-cache", "users.txt"}


def test_an_unknown_option_of_the_compiler_is_dropped_alone():
    assert not is_known("xla_no_such_option", True) and is_known("xla_backend_optimization_level", 0)
