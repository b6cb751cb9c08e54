"""A network's layers, and the `.tflite` file that is their one source."""
