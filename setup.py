"""Compiles pyomo_dc/kernels with Cython. Everything else about the package is in setup.cfg.

An installation that cannot compile goes on without the kernels. ``python setup.py build_ext
--inplace``, and any build with PYOMO_DC_REQUIRE_KERNELS set, stops at a failure instead.
"""

import copy
import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError, CompileError

KERNELS = Path("pyomo_dc/kernels")
DIRECTIVES = "boundscheck=False,wraparound=False,cdivision=True,initializedcheck=False"

# Sums may be reordered, so that loops are vectorised. Infinities and NaN keep their meaning,
# which rules out -ffast-math and /fp:fast, and a wheel runs anywhere, which rules out -march.
FLAGS = {
    "unix": "-O3 -g0 -fassociative-math -fno-signed-zeros -fno-trapping-math -fno-math-errno",
    "msvc": "/O2 /fp:precise",
}
# A module whose name ends so is built on x86-64 only, and imported where the processor allows.
WIDE_FLAGS = {
    "_avx2": {"unix": "-mavx2 -mfma", "msvc": "/arch:AVX2"},
    "_avx512": {
        "unix": "-mavx2 -mfma -mavx512f -mavx512dq -mavx512vl -mavx512bw",
        "msvc": "/arch:AVX512",
    },
}


def is_x86_64():
    target = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
    return target.endswith(("x86_64", "amd64")) and "arm64" not in target


def is_kernel(path):
    if path.stem.endswith(tuple(WIDE_FLAGS)) and not is_x86_64():
        return False
    if path.suffix == ".py":
        return path.with_suffix(".pxd").exists() or path.read_bytes().startswith(b"# cython:")
    return path.suffix == ".pyx"


def inputs(source):
    """The source, and the files beside it that it includes or cimports, directly or not."""
    shared = [path for path in KERNELS.iterdir() if path.suffix in (".pxd", ".pxi", ".h", ".pyx")]
    found = [source, *KERNELS.glob(f"{source.stem}.pxd")]
    for path in found:
        lines = re.findall(r".*(?:include|cimport|extern from).*", path.read_text("utf-8"))
        words = set(re.findall(r"\w+", " ".join(lines)))
        found += [other for other in shared if other.stem in words and other not in found]
    return [path.as_posix() for path in found]


def is_current(target, extension):
    newest = max(os.path.getmtime(path) for path in [*extension.depends, "setup.py"])
    return os.path.exists(target) and os.path.getmtime(target) >= newest


class BuildKernels(build_ext):
    """Builds the kernels whose sources changed, side by side: all of them or none."""

    def run(self):
        wanted = self.extensions
        self.parallel = self.parallel or True
        self.extensions = [
            extension
            for extension in wanted
            if self.force or not is_current(self.get_ext_fullpath(extension.name), extension)
        ]
        try:
            super().run()
        except (BaseError, CCompilerError, OSError) as cause:
            if "build_ext" in sys.argv or os.environ.get("PYOMO_DC_REQUIRE_KERNELS"):
                raise CompileError(f"building the kernels failed: {cause}") from cause
            self.warn(f"building the kernels failed, so pyomo_dc goes without them: {cause}")
            for extension in wanted:
                Path(self.get_ext_fullpath(extension.name)).unlink(missing_ok=True)
            wanted = []
        self.extensions = wanted

    def build_extension(self, extension):
        source = Path(extension.sources[0])
        generated = Path("build", "cython", f"{source.stem}.c")
        generated.parent.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, "-m", "cython", "-3", "-X", DIRECTIVES, "-I", "."]
        if subprocess.run([*command, "-o", generated, source]).returncode:
            raise CompileError(f"Cython refused {source}")

        family = "msvc" if self.compiler.compiler_type == "msvc" else "unix"
        flags = FLAGS[family].split()
        for ending, wide in WIDE_FLAGS.items():
            flags += wide[family].split() if source.stem.endswith(ending) else []
        translated = copy.copy(extension)
        translated.sources, translated.include_dirs = [str(generated)], [str(KERNELS)]
        translated.extra_compile_args = flags
        super().build_extension(translated)


def extension_of(source):
    extension = Extension(f"pyomo_dc.kernels.{source.stem}", [], depends=inputs(source))
    extension.sources = [source.as_posix()]  # its constructor may rename a .pyx to .c
    return extension


setup(
    ext_modules=[extension_of(path) for path in sorted(KERNELS.glob("*")) if is_kernel(path)],
    cmdclass={"build_ext": BuildKernels},
)
