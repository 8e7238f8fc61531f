"""The sentences and tables in which results are reported."""
