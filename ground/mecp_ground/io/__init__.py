"""What touches the machine: files, optional packages, cores and progress."""
