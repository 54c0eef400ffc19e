"""Text files as people save them, and problems with them in plain words."""
