"""Settings for the whole process, which a library must not touch and the command line may."""

import gc
import os
import sys


def before_imports() -> None:
    gc.set_threshold(100_000)  # imports make many objects, and no garbage
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # unused, and its threads would spin
    # Arrow's allocator hands freed pages back and soon asks for them again. A longer wait would overrun --memory.
    os.environ.setdefault("MIMALLOC_PURGE_DELAY", "100")
    if "NPY_ENABLE_CPU_FEATURES" not in os.environ:
        # On AMD's Zen 4, numpy sorts five times slower with AVX-512 than with AVX2. Elsewhere they are close.
        os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR")


class _NoPandas:
    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def spare_pandas() -> None:
    """pyarrow looks for pandas once, when it first makes an array. Finding it would cost half a second."""
    import pyarrow

    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        pyarrow.array([0])
    finally:
        sys.meta_path.remove(finder)
