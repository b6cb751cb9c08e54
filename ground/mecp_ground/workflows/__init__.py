"""The ground segment's commands, each a chain of the layers below."""
