"""The types, the config and the pipeline that all other packages share."""
