"""Each hot path beside its peer, on the same work."""
