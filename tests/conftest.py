import atexit
import os
import tempfile

import jax
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
if jax.config.jax_compilation_cache_dir is None:
    # Workers and subprocesses share what they compile, and the user's own cache is left alone.
    cache = tempfile.TemporaryDirectory(prefix="jaxkernel-tests-")
    atexit.register(cache.cleanup)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = cache.name
    jax.config.update("jax_compilation_cache_dir", cache.name)
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")
