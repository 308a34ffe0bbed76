"""Compiles prsmcore/*.pyx into the prsmcore package. PRSM_SANITIZE=1 makes a checked build."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("PRSM_SANITIZE") == "1"
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if CHECKED else []
OPTIMIZE = ["-O1", "-g"] if CHECKED else ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]

extensions = [
    Extension(
        f"prsmcore.{source.stem}",
        [source.as_posix()],
        include_dirs=["prsmcore"],
        depends=["prsmcore/simd.h", "prsmcore/simd_body.h"],
        extra_compile_args=[*OPTIMIZE, *SANITIZERS, "-Wno-psabi"],
        extra_link_args=SANITIZERS,
    )
    for source in sorted(Path("prsmcore").glob("*.pyx"))
]
directives = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
}
build = "build/checked" if CHECKED else "build/release"

setup(
    ext_modules=cythonize(
        extensions, build_dir=build, include_path=["."], compiler_directives=directives
    ),
    options={"build": {"build_base": build}, "build_ext": {"parallel": os.cpu_count()}},
)
