"""From files and flags to the public functions: what the commands and batch runs share."""
