"""Turning frames into Parquet files that hold the same values."""
