"""A cube as a person holds it and sees it. Reading and drawing both build on this, and it needs no JAX."""
