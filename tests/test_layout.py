"""No two modules import each other, and the public names are typed and cheap."""

import graphlib
import re
import subprocess
import sys
from collections import Counter, defaultdict
from pathlib import Path

import grimp

import jaxassess as ja


def test_imports_form_no_circle():
    graph = grimp.build_graph("jaxassess", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100  # it raises on a circle


def test_every_public_name_loads_and_has_a_docstring():
    docstrings = {name: getattr(ja, name).__doc__ for name in ja.__all__}
    # A dataclass or a named tuple that has none is given its signature.
    assert [name for name, text in docstrings.items() if not text or text.startswith(f"{name}(")] == []


def test_no_folder_holds_more_than_20_modules():
    folders = Counter(file.parent for file in Path(ja.__file__).parent.rglob("*.py"))
    assert [folder for folder, count in folders.items() if count > 20] == []


def test_a_class_shares_its_name_only_with_the_same_part_of_another_model():
    package, homes = Path(ja.__file__).parent, defaultdict(list)
    for file in package.rglob("*.py"):
        for name in re.findall(r"^class ([A-Z]\w*)", file.read_text("utf-8"), re.MULTILINE):
            homes[name].append(file.relative_to(package).parts[:2])
    shared = {name: places for name, places in homes.items() if len(places) > 1}
    models = {
        name: {model for layer, model in places if layer == "models"} for name, places in shared.items()
    }
    assert [name for name, places in shared.items() if len(models[name]) < len(places)] == []


def test_help_imports_nothing_heavy():
    code = "import sys, jaxassess.cli.main; print({'jax', 'numpy', 'pandas'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"
    )


def test_the_cores_shapes_are_as_annotated(tmp_path):
    script = Path(__file__).parent / "support/shapes.py"
    done = subprocess.run([sys.executable, script, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    checked, wrong_shape = done.stdout.split()
    assert int(checked) > 1000 and wrong_shape == "refused"
