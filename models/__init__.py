"""The built-in problems, each with its trained model."""
