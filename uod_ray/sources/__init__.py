"""Where pictures come from: folders, lists of paths, archives, videos, Parquet files and TIFF stacks."""
