"""Cross-compilation, emulators, deployment and timing for the Cortex-A7 board."""
