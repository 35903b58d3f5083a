"""The `plmc` command: arguments in, output and exit status out."""
