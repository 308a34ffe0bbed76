"""Compiles prsmcore/*.pyx, with the files that they include, into the prsmcore package.

PRSM_SANITIZE=1 makes a checked build. PRSM_PLAIN_C=1 leaves out the vector extensions of GCC and
Clang, as any other compiler does.
"""

import multiprocessing
import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SHARED = "prsmcore._cyutility"
CHECKED = os.environ.get("PRSM_SANITIZE") == "1"
PLAIN = os.environ.get("PRSM_PLAIN_C") == "1"
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if CHECKED else []
OPTIMIZE = ["-O1", "-g"] if CHECKED else ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]
# Cython's workers must be forked: a spawned one would run this file again.
TRANSLATORS = os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        for extension in self.extensions:
            if self.compiler.compiler_type == "msvc":
                extension.extra_compile_args = ["/O2", "/std:c11"]
            else:
                extension.extra_compile_args = [*OPTIMIZE, *SANITIZERS, "-Wno-psabi"]
                extension.extra_link_args = SANITIZERS
        # The longest go first, so that no core waits for one at the end.
        self.extensions.sort(key=lambda extension: -os.path.getsize(extension.sources[0]))
        super().build_extensions()


extensions = [
    Extension(
        f"prsmcore.{source.stem}",
        [source.as_posix()],
        include_dirs=["prsmcore/base"],
        depends=[header.as_posix() for header in sorted(Path("prsmcore/base").glob("*.h"))],
        define_macros=[("PRSM_PLAIN_C", "1")] if PLAIN else [],
    )
    for source in sorted(Path("prsmcore").glob("*.pyx"))
]
# Cython's memoryview code is compiled once for all the modules.
extensions.append(Extension(SHARED, ["prsmcore/_cyutility.c"]))
directives = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,  # this and the next save code that nothing uses, and its time to compile
    "binding": False,
}
build = "build/" + ("checked" if CHECKED else "release") + ("-plain" if PLAIN else "")

setup(
    ext_modules=cythonize(
        extensions,
        build_dir=build,
        include_path=["."],
        compiler_directives=directives,
        shared_utility_qualified_name=SHARED,
        nthreads=TRANSLATORS,
    ),
    cmdclass={"build_ext": BuildKernels},
    options={"build": {"build_base": build}, "build_ext": {"parallel": os.cpu_count()}},
)
