"""`python -m mecp`."""

from mecp._cli import main

if __name__ == "__main__":
    main()
