"""The numerical work on a network's weights: descent, and rounding."""
