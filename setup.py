"""Compiles the hot modules with mypyc, or leaves them plain Python where no C compiler works.

COPSTREAM_BUILD=plain skips the compiler; COPSTREAM_BUILD=compiled makes its absence an error.
"""

import gc
import os
import re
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

# C functions that run once, or only call into Python: module bodies, parsers, the restoring of
# state, setters and the wrappers of private methods. They need no optimising.
COLD = re.compile(
    r"^(?=\w[^\n(;]*\b(?:CPyDef_\w+(?:___top_level__|___restore\w*|___parse\w*)"
    r"|CPy(?:Exec_|Init|GlobalsInit)\w*|\w+___[A-Z]\w+_set_\w+(?=\(\w+ \*self, PyObject \*value)"
    r"|CPyPy_\w+[a-zA-Z]____[a-z]\w+)\([^\n;]*\)\s*\{)",
    re.MULTILINE,
)
UNOPTIMISED = """#if defined(__GNUC__) && !defined(__clang__)
__attribute__((optimize("O0")))
#endif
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
    gc.disable()  # mypyc keeps nearly all that it makes, so looking for garbage only takes time
    # Level 3 takes a fifth longer to compile, and the code runs no faster.
    modules = mypycify(
        [*options, *paths], group_name="copstream._hot", opt_level="2", debug_level="0"
    )
    for source in (Path(name) for module in modules for name in module.sources):
        if source.name.startswith("__native"):
            source.write_text(COLD.sub(UNOPTIMISED, source.read_text("utf-8")), "utf-8")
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


# The small modules that load the large one are compiled beside it.
setup(ext_modules=extensions(), options={"build_ext": {"parallel": os.cpu_count()}})
