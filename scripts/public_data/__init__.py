"""The public benchmark files: where they come from, and fetching them. See docs/data.md."""
