"""What stands in for a board on a workstation."""
