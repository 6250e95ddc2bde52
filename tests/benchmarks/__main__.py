"""python -m tests.benchmarks [costs | peers | WORKLOAD ...]: print timings as Markdown tables."""

import os
import sys
import warnings

os.environ |= dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RCPP_PARALLEL_NUM_THREADS"), "1"
)

if __name__ == "__main__":
    from tests.benchmarks import costs, peers

    warnings.simplefilter("ignore", UserWarning)
    wanted = sys.argv[1:]
    names = [name for name in wanted if name not in ("costs", "peers")]
    passed = [peers.main(names)] if wanted != ["costs"] else []
    passed += [costs.main()] if not wanted or "costs" in wanted else []
    sys.exit(0 if all(passed) else 1)
