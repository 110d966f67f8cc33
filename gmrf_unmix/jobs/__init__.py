"""Whole jobs: from the paths on the command line to the files on disk.

`discovery` finds the stacks, and `batch` has each one `attempt`ed: here, in a `pool` of processes or on a
`cluster`. Wherever that is, `single.unmix_file` does the work. `fitting` fits one model on them all.
"""
