"""Learners make guides."""
