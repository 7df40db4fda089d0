"""The readers of each file format. Every table enters through `read.read_table` or `read.read_all_rows`."""
