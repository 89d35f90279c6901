"""The manual's examples run: each page's `sh` and `python` blocks, in order, in a scratch folder.

A page's shell blocks share one shell, and its Python blocks one interpreter. Commands that cannot
run here are in `console` blocks.
"""

import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)

# Runs the blocks in the page's order. The shell reads one line for each block, and answers with
# one when it is done.
DRIVER = r"""
import pathlib, subprocess, sys
shell = subprocess.Popen(
    ["bash", "-euo", "pipefail", "-c",
     'while read -r block; do source "$block" </dev/null >&2; echo done; done'],
    stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
)
names = {"__name__": "__main__"}
for block in sys.argv[1:]:
    print("Running", block, file=sys.stderr, flush=True)
    if block.endswith(".python"):
        exec(compile(pathlib.Path(block).read_text("utf-8"), block, "exec"), names)
    else:
        print(block, file=shell.stdin, flush=True)
        if not shell.stdout.readline():
            sys.exit(f"failed: {pathlib.Path(block).read_text('utf-8')}")
"""


def examples(text):
    """The line, language and code of each block that must run."""
    return [
        (text.count("\n", 0, block.start()) + 1, block[2], textwrap.dedent(block[3]))
        for block in BLOCK.finditer(text)
        if block[2] in ("sh", "python")
    ]


def run_examples(text, scratch):
    folder = scratch / "work"
    for name in ("data", "configs", "docs/examples"):
        shutil.copytree(ROOT / name, folder / name)
    blocks = []
    for line, language, code in examples(text):
        blocks.append(scratch / f"line-{line}.{language}")
        blocks[-1].write_text(code, "utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {name: value for name, value in os.environ.items() if name != "NRSFM_DATA"}
    return subprocess.run(
        [sys.executable, "-c", DRIVER, *blocks],
        cwd=folder,
        env={**environment, "PATH": path, "MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
        timeout=900,
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path):
    done = run_examples(page.read_text("utf-8"), tmp_path)
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.parametrize(
    ("block", "passes"),
    [
        ('```sh\ntest "$(cat "$file")" = 1\n```', True),
        ("```python\nassert number == 1\n```", True),
        ("```console\n$ false\n```", True),
        ("```sh\nfalse\ntrue\n```", False),
        ("- In a list:\n  ```sh\n  false | true\n  ```", False),
        ("```python\nassert number == 2\n```", False),
    ],
)
def test_blocks_share_their_state_and_any_failure_shows(block, passes, tmp_path):
    start = "```sh\nfile=x; echo 1 >x\n```\n```python\nnumber = int(open('x').read())\n```\n"
    assert (run_examples(start + block, tmp_path).returncode == 0) == passes


def anchors(page):
    """Those that GitHub gives the page's headings."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    broken = []
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert broken == []


PARTS_AT_WORK = """
```sh
nrsfm simulate walker --cameras 3 --frames 20 -o rig
```
```python
import glob, runpy
import numpy as np
import nrsfm

parts = runpy.run_path("docs/examples/parts.py")
matrix = nrsfm.load("data/matrix.csv")

def solved(problem, regularizer, solver):
    stage = {"regularizer": regularizer, "solver": solver}
    return nrsfm.complete(matrix, {"problem": problem, "stages": [stage]}).completed

assert np.linalg.matrix_rank(solved("completion", parts["Capped"](cap=8.0), "admm")) == 3
nuclear = {"type": "nuclear", "weight": 2}
ours = solved({"type": "completion", "normalization": "none"}, nuclear, "admm")
assert np.allclose(solved("entries", nuclear, "proximal-gradient"), ours, atol=0.01)

views = [nrsfm.load(path) for path in sorted(glob.glob("rig/*.h5"))]
stage = {"problem": "fixed-cameras", "solver": {"type": "smoother", "factors": ["floor"]}}
result = nrsfm.reconstruct(views, {"stages": [stage]}, calibration="rig/calibration.toml")
assert result.shapes[..., 2].min() > -0.01
```
"""


def test_the_example_parts_solve_what_they_claim(tmp_path):
    done = run_examples(PARTS_AT_WORK, tmp_path)
    assert done.returncode == 0, done.stderr[-3000:]
