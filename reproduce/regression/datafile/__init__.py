"""Read a binary classification data set from a delimited table, a workbook or a LIBSVM file."""

from reproduce.regression.datafile.reader import Dataset, Options, read_dataset

__all__ = ["Dataset", "Options", "read_dataset"]
