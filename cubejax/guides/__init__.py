"""Guides look at cubes and say how far each is from solved, which move looks best, or both."""
