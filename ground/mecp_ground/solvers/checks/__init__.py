"""What a trajectory is tested for between its points, whichever method found it."""
