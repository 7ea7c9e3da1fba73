import os
import shutil
import tempfile

import jax

# A silent broadcast across ranks hides bugs.
jax.config.update("jax_numpy_rank_promotion", "raise")
# The tests are small, so compiling is nearly all of their time. Their subprocesses inherit this.
os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} --xla_backend_optimization_level=0"


def pytest_configure(config):
    """Keeps the tests out of the user's cache. Workers inherit the folder, and so share what they compile."""
    if "CUBEJAX_CACHE" not in os.environ:
        os.environ["CUBEJAX_CACHE"] = folder = tempfile.mkdtemp(prefix="cubejax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
