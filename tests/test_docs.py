import doctest
import re
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

import sklearn_fbs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "page", list(filter(python_blocks, PAGES)), ids=lambda p: p.name
)
def test_the_code_of_each_page_runs(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(python_blocks(page)), "utf-8")
    names = runpy.run_path(str(script))
    assert names.keys() & set(sklearn_fbs.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "name", sorted(set(sklearn_fbs.__all__) - {"UndefinedEstimateWarning"})
)
def test_each_docstring_has_an_example_that_runs(name):
    runner = doctest.DocTestRunner(
        optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    for test in doctest.DocTestFinder().find(
        getattr(sklearn_fbs, name), name, module=False, globs={}
    ):
        runner.run(test)
    assert runner.tries > 0
    assert runner.failures == 0
