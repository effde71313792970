"""Datasets on disk, in the SeisBench layout."""

from gmgm.datasets.store.writing import LEFT_OUT, check_replaceable, fill, trace_name, write_dataset

__all__ = ["LEFT_OUT", "check_replaceable", "fill", "trace_name", "write_dataset"]
