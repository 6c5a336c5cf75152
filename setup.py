"""Compiles the hot modules with mypyc, or leaves them plain Python where no C compiler works.

COPSTREAM_BUILD=plain skips the compiler; COPSTREAM_BUILD=compiled makes its absence an error.
"""

import os
import sys
import tempfile
from pathlib import Path

from setuptools import Distribution, Extension, setup

HOT = """
    engine times track runtime/fleet
    alerts/extremes alerts/level alerts/match alerts/rule alerts/surprise
    forecast/adaptive forecast/bands forecast/contexts forecast/counts forecast/event
    forecast/forecaster forecast/mixer forecast/outlook forecast/recent forecast/swings
    mining/changes mining/fifo mining/keypoints mining/matcher mining/node mining/patterns
    mining/tree mining/vectors mining/window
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

    paths = [f"copstream/{name}.py" for name in HOT.split()]
    # The build has none of the run-time dependencies, so their types are unknown to it.
    options = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
    modules = mypycify([*options, *paths], group_name="copstream._hot", debug_level="0")
    if os.name != "nt":
        for module in modules:
            # Fused multiply-adds would round differently from the plain build.
            module.extra_compile_args = [
                *module.extra_compile_args,
                "-ffp-contract=off",
                "-Wno-error",
            ]
    return modules


setup(ext_modules=extensions())
