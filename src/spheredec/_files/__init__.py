"""Reading and writing arrays, for the command."""
