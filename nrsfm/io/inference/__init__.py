"""Working out what arrays mean: which is the data, how it is laid out, and where its gaps are."""
