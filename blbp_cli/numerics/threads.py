"""The environment that keeps each numerical library to one thread, and the exact solver to one core."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@contextmanager
def one_core() -> Iterator[None]:
    before = os.environ.get("BLBP_CORES")
    os.environ["BLBP_CORES"] = "1"
    try:
        yield
    finally:
        os.environ.pop("BLBP_CORES", None)
        os.environ.update({} if before is None else {"BLBP_CORES": before})
