"""The hardware-in-the-loop harness: link, campaigns, fault injection and reports."""
