import gc
import os
from pathlib import Path

import pytest

REAL_CASES = Path(os.environ.get("JAXRAIL_CASES", Path(__file__).parents[2] / "shared" / "cases"))

# Two devices on any machine, so that islands are exercised and seeded results do not vary.
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
# Most of the suite's time is tracing and compiling, which these two shorten.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")
# Compiled programs are shared by the workers and kept for the next run, outside the user's cache.
_COMPILED = Path(__file__).parents[1] / ".pytest_cache" / "compiled"
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(_COMPILED))
gc.set_threshold(100_000)


@pytest.fixture(scope="session")
def shared_case():
    def find(name):
        if not (REAL_CASES / name).is_dir():
            pytest.skip(f"the real case {name} is absent; set JAXRAIL_CASES to its parent folder")
        return REAL_CASES / name

    return find
