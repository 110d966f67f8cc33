"""The adaptive prior: the Sylvester solve in overlapping windows. `passes` runs `windows` from coarse to fine."""
