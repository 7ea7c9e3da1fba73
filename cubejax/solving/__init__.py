"""From cubes as people and programs give them to their solutions."""
