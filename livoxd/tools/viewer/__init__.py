"""Points and tracks in the Rerun viewer, in a process of its own."""
