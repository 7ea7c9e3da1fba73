"""Moves, sticker strings and files of cubes, in and out. All on the host, with no JAX."""
