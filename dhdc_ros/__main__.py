"""The process of the `dhdc` command, which is also `python -m dhdc_ros`."""

import gc
import os
import sys

_INTERRUPTED = 130


def run() -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny, and idle BLAS threads spin
    gc.set_threshold(200_000)  # loading and compiling make millions of objects, nearly all of which last
    try:
        from dhdc_ros.cli.main import main

        return main()
    except KeyboardInterrupt:
        return _INTERRUPTED
    finally:
        gc.freeze()  # or the exit walks them all again


if __name__ == "__main__":
    sys.exit(run())
