"""Files of cubes, and of puzzles' definitions. All on the host."""
