"""Reading CSV files of timestamped values."""
