"""How the extensions are compiled. setuptools loads this file alone; skqp never imports it."""

import re
from pathlib import Path

from setuptools import Extension
from setuptools.command.build_ext import build_ext

FLAGS = [
    "-O3",
    "-g0",
    "-ffp-contract=fast",
    "-fopenmp-simd",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-schedule-insns",  # on aarch64, GCC would hoist a tile's loads until its sums spill
    "-Wno-ignored-optimization-argument",  # which is what Clang says of the line above
]
# A header is named from the folder of the file that reads it, or from this one.
INCLUDE_ROOT = Path("skqp/solvers")
# Cython's typed views are built once, in this module. In each extension they took most of its time.
RUNTIME = "skqp.solvers.common._runtime"

_HEADER = re.compile(r'^\s*(?:#?\s*include|cdef extern from) "(.+)"', re.MULTILINE)
_DECLARATIONS = re.compile(r"^from (skqp\S+) cimport", re.MULTILINE)


def files_read_by(source: Path) -> list[str]:
    """Return the other source files that a ``.pyx`` file needs, directly or not."""
    found = [source, *source.parent.glob(f"{source.stem}.pxd")]
    for path in found:
        text = path.read_text("utf-8")
        needed = [
            Path(*name.split(".")).with_suffix(".pxd") for name in _DECLARATIONS.findall(text)
        ]
        for name in _HEADER.findall(text):
            needed.append(
                path.parent / name if (path.parent / name).exists() else INCLUDE_ROOT / name
            )
        found.extend(file for file in dict.fromkeys(needed) if file not in found)
    return sorted(path.as_posix() for path in found[1:])


class BuildExtensions(build_ext):
    """Gives each extension the flags, and the dependencies that put its headers in the sdist."""

    def finalize_options(self) -> None:
        """Complete the extensions that ``pyproject.toml`` lists, and add Cython's shared one."""
        extensions = self.distribution.ext_modules
        if all(extension.name != RUNTIME for extension in extensions):
            for extension in extensions:
                extension.depends = files_read_by(Path(extension.sources[0]))
                extension.include_dirs = [str(INCLUDE_ROOT)]
                extension.extra_compile_args = FLAGS
            extensions.append(Extension(RUNTIME, [], extra_compile_args=["-O2", "-g0"]))
        self.shared_utility_qualified_name = RUNTIME
        super().finalize_options()
