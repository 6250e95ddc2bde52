"""Compile the Cython kernels. NPHSTAT_CHECKED=1 builds them with bounds checks."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("NPHSTAT_CHECKED") == "1"
CORE = Path("nphstat/_core")
GENERATED = Path("build/checked" if CHECKED else "build/cython")
SHARED = "nphstat._core._cyutility"  # Cython's memoryview code, compiled once for all kernels

# Without contraction to fused multiply-adds, every instruction set gives the same bits.
FLAGS = ["-O3", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
if sys.platform == "win32":
    FLAGS = ["/O2"]
elif not CHECKED:
    FLAGS.append("-g0")

kernels = [
    Extension(
        f"nphstat._core.{source.stem}",
        [source.as_posix()],
        include_dirs=[CORE.as_posix()],
        depends=[header.as_posix() for header in CORE.glob("*.h")],
        extra_compile_args=FLAGS,
    )
    for source in sorted(CORE.glob("*.pyx"))
]
GENERATED.mkdir(parents=True, exist_ok=True)
utility = Extension(SHARED, [(GENERATED / "_cyutility.c").as_posix()], extra_compile_args=FLAGS)

setup(
    ext_modules=cythonize(
        [utility, *kernels],
        build_dir=GENERATED.as_posix(),
        shared_utility_qualified_name=SHARED,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count() or 1}},
)
