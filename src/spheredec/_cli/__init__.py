"""The `spheredec` command: arguments, tables and progress."""
