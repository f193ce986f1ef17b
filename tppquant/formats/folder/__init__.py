"""A folder of results, which holds one command's whole answer and costs the user no file."""
