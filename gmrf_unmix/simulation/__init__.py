"""Stacks whose truth is known: `scenes` draws maps, `emission` makes spectra, and `detector` records their mixture."""
