"""From pixels to maps: `planning` learns what a stack needs, and `solve` applies that to each of its `tiles`."""
