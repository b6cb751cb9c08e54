"""Results as HTML: what every report shares, the report of a build, and a notebook's view."""
