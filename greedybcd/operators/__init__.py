"""Where a matrix lives. Internal: nothing here is public."""
