"""The experiment harness. Its interface is the `plmc` command; every module is internal."""
