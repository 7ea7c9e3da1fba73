"""The puzzle itself: geometry, moves, pieces, symmetry, scrambles and exact distances."""
