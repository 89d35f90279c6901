"""Files of named arrays, whatever those mean. Each has `read_variables(path, budget)`."""
