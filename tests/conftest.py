import jax

# A silent broadcast across ranks hides bugs.
jax.config.update("jax_numpy_rank_promotion", "raise")
