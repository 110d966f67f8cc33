"""From pixels to maps: `plan` learns what a stack needs, and `solve` applies that to each of its `tiles`."""
