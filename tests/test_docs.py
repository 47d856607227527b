"""The README's and the docs' code runs, and their links lead somewhere."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import jaxassess as ja

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def test_the_tutorial_and_then_the_readmes_python(cli, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(ROOT / "docs/tutorial.md", "sh")).splitlines():
        fewer = ["--replicates", 10, "--jitters", 4, "--points", 5, "--peels", 2] * (" assess " in line)
        fewer += ["--replicates", 2, "--years", 2] * (" strategy " in line)
        ran = cli(*shlex.split(line)[1:], *fewer)
        assert ran.status == 0, ran.err
    assert (tmp_path / "assessment/report.html").exists()
    rules = ja.load(tmp_path / "rules")
    assert (
        rules.status_counts == {"converged": 100}
        and len(rules.summary.groupby(["ftarget", "btrigger"])) == 25
    )
    (code,) = blocks(ROOT / "README.md", "python")
    (tmp_path / "snippet.py").write_text(code)
    found = runpy.run_path(str(tmp_path / "snippet.py"))
    assert found["fits"].status_counts == {"converged": 10_000}
    model, data = found["model"], found["data"]
    up, down = (
        ja.fit(model, data.replace(natural_mortality=data.natural_mortality + step)) for step in (1e-4, -1e-4)
    )
    difference = (up.derived["ssb"][-1] - down.derived["ssb"][-1]) / 2e-4
    assert float(found["gradient"].sum()) == pytest.approx(difference, rel=1e-5)


def printed(code, folder, capsys):
    (folder / "snippet.py").write_text(code)
    runpy.run_path(str(folder / "snippet.py"))
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("page", "word"),
    [("models/growth", "1."), ("guides/own-model", "l_inf"), ("guides/own-study", "ssb.year_30")],
)
def test_a_pages_first_program_runs(page, word, tmp_path, capsys):
    assert word in printed(blocks(ROOT / f"docs/{page}.md", "python")[0], tmp_path, capsys)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    broken = []
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE) if anchor and file.exists() else []
        anchors = ["", *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)]
        if not file.exists() or anchor not in anchors:
            broken.append(f"{target}#{anchor}")
    named = re.findall(
        r"\b((?:tests|benchmarks|jaxassess|examples)/[\w/-]+\.(?:py|toml|R))", page.read_text()
    )
    assert not broken + [path for path in named if not (ROOT / path).exists()]
