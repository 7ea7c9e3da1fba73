"""The host side of a run: the training loop, its folder and its checkpoints."""
