"""Pictures of cubes, and plots."""
