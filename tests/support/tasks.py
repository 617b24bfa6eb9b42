"""Tasks for a pool, in a module that its workers can import."""

import os
import signal

import numpy as np
from threadpoolctl import threadpool_info

from ccpa_dsl import ModelError


def blas_threads(_shared, _item, _halted):
    np.ones((2, 2)) @ np.ones(2)
    return os.getpid(), max(library["num_threads"] for library in threadpool_info())


def die_once(mark, item, _halted):
    if item == 2 and not mark.exists():
        mark.write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGKILL)
    return item**2


def fail(_shared, item, _halted):
    raise ModelError(f"item {item}")
