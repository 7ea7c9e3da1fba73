"""What differs between a CPU and a GPU, and between one device and many."""
