"""One cube as text: moves and sticker strings, in and out. All on the host."""
