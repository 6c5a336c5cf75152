"""Installs copstream in each way that a user may, outside the checkout, and mines with it."""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SERIES = "16 8 11 10 12 16 17 13 20 18 21 22 18 14 21 24 23 27 25 28"


def check(folder, name, requirement, build, **env):
    def run(program, *arguments, **options):
        command = [folder / "venv/bin" / program, *arguments]
        return subprocess.check_output(
            command, cwd=folder, env=os.environ | env, text=True, **options
        )

    run("pip", "uninstall", "--quiet", "--yes", "copstream", stderr=subprocess.DEVNULL)
    run("pip", "install", "--quiet", "--disable-pip-version-check", "--no-cache-dir", requirement)
    version = run("copstream", "--version").strip()
    assert version.endswith(f"({build})"), version
    assert "2,1,4,3,5" in run(
        "copstream", "run", "-", "--prefix", "2,1,4,3", "--minsup", "3", input=SERIES
    )
    for shipped in "py.typed", "events.schema.json", "views/assets/view.js":
        assert list(folder.glob(f"venv/lib/*/site-packages/copstream/{shipped}")), shipped
    print(f"{name}: {version}", flush=True)


with tempfile.TemporaryDirectory() as temporary:
    folder = Path(temporary)
    venv.create(folder / "venv", with_pip=True)
    subprocess.run(
        [sys.executable, "-m", "build", "-o", folder, ROOT],
        cwd=folder,
        check=True,
        capture_output=True,
    )
    [wheel], [sdist] = folder.glob("*.whl"), folder.glob("*.tar.gz")
    check(folder, "wheel", wheel, "compiled")
    check(folder, "sdist", sdist, "compiled")
    check(folder, "git URL, at the last commit", f"git+{ROOT.as_uri()}", "compiled")
    check(folder, "no compiler", sdist, "plain", CC="no-such-compiler")
