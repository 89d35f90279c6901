"""The built wheel works by itself, outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig


def test_the_wheel_runs_its_presets_outside_the_checkout(repository, tmp_path):
    def run(*arguments, **environment):
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=os.environ | environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    run("-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", repository)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    run("-m", "pip", "install", "--no-deps", "--no-index", "--target", "site", wheel)
    shutil.copy(repository / "data/walker.h5", tmp_path)

    # Without `site`, the dependencies are found and the editable install of the checkout is not.
    libraries = [str(tmp_path / "site"), *map(sysconfig.get_path, ("purelib", "platlib"))]

    def nrsfm(*arguments):
        return run("-S", "site/bin/nrsfm", *arguments, PYTHONPATH=os.pathsep.join(libraries))

    listed = nrsfm("presets")
    for command in ("reconstruct", "complete"):
        for preset in (repository / "configs" / command).glob("*.yaml"):
            assert (tmp_path / "site/nrsfm/configs" / command / preset.name).exists()
            assert preset.stem in listed
    summary = json.loads(nrsfm("reconstruct", "walker.h5", "-o", "out.h5", "--json"))
    assert summary["relative"] < 0.2
    (tmp_path / "suite.yaml").write_text("{inputs: [walker.h5], methods: [auto]}")
    assert json.loads(nrsfm("batch", "suite.yaml", "-o", "runs", "--json"))["failed"] == 0
