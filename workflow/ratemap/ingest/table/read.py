"""The former home of `check_counts_alone`."""

from ratemap.ingest.build import check_counts_alone as check_counts_alone
