"""The table: reading it, matching its rows to the data, and coding it."""
