"""Starting cameras, from factorizations of the tracks."""
