"""Speed and memory, beside the peers. Run a module with ``python -m benchmarks.<name>``.

Every benchmark uses one thread unless it says otherwise.
"""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
