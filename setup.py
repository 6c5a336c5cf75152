"""Compiles the hot modules with mypyc, or leaves them plain Python where no C compiler works.

COPSTREAM_BUILD=plain skips the compiler; COPSTREAM_BUILD=compiled makes its absence an error.
"""

import os
import sys
import tempfile
from pathlib import Path

from setuptools import Distribution, Extension, setup

# Whole folders where possible, so that a new model or alert rule is compiled with no line here.
HOT = """
    base/patterns base/times base/vectors mining/stream/*
    engine/builders engine/engine engine/features engine/forecast_event engine/prefix
    engine/spelling engine/alerts/* engine/forecast/*
    runtime/admission/clock runtime/pipelines/engines
"""


def compiler_works():
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.c")
        source.write_text("#include <Python.h>\nPyMODINIT_FUNC PyInit_probe(void) { return 0; }\n")
        probe = Distribution({"ext_modules": [Extension("probe", [str(source)])]})
        command = probe.get_command_obj("build_ext")
        command.build_lib = command.build_temp = folder
        try:
            probe.run_command("build_ext")
        except Exception as error:  # each platform's compiler fails in its own way
            print(f"copstream: no working C compiler ({error}); it will run plain", file=sys.stderr)
            return False
    return True


def extensions():
    wanted = os.environ.get("COPSTREAM_BUILD")
    # An editable install stays plain: compiled files would hide edits to the source.
    if wanted == "plain" or {"editable_wheel", "sdist", "egg_info", "dist_info"} & set(sys.argv):
        return []
    if wanted != "compiled" and not compiler_works():
        return []
    from mypyc.build import mypycify

    found = (path for name in HOT.split() for path in Path("copstream").glob(f"{name}.py"))
    paths = sorted(path.as_posix() for path in found if path.name != "__init__.py")
    # The build has none of the run-time dependencies, so their types are unknown to it.
    options = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
    modules = mypycify([*options, *paths], group_name="copstream._hot", debug_level="0")
    if os.name != "nt":
        for module in modules:
            # Fused multiply-adds would round differently from the plain build.
            module.extra_compile_args = [
                *module.extra_compile_args,
                "-ffp-contract=off",
                "-fno-semantic-interposition",  # lets one compiled function be inlined in another
                "-Wno-error",
                "-Wno-misleading-indentation",  # GCC's check takes many seconds on so long a file
            ]
    return modules


setup(ext_modules=extensions())
