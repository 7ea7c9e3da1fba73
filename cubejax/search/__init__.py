"""Searches turn a guide into solutions."""
