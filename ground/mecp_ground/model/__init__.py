"""A trained controller as data: its features, network and files, and its flight program."""
