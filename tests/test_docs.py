"""The manual's code runs, its links lead somewhere, and the code is layered as it says."""

import ast
import re

import pytest
from processes import ROOT, code_blocks

from scripts import reference

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", [p for p in PAGES if code_blocks(p)], ids=lambda p: p.name)
def test_the_code_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(compile(code_blocks(page), str(page), "exec"), {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_reference_is_current():
    assert reference.PAGE.read_text() == reference.page(), "Run `make reference`."


def test_imports_point_down_the_map():
    rows = re.findall(r"(?m)^\| (`_.*?) \|", (ROOT / "docs" / "code.md").read_text())
    depth = {name: i for i, row in enumerate(rows) for name in re.findall(r"`(\w+)`", row)}
    for path in (ROOT / "dgtime_ocp").rglob("*.py"):
        parts = path.relative_to(ROOT / "dgtime_ocp").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if (
                isinstance(node, ast.ImportFrom)
                and node.level == len(parts)
                and parts != ("__init__",)
            ):
                imported = (node.module or node.names[0].name).split(".")[0]
                assert depth[imported] > depth[parts[0]], f"{path} imports {imported}"
