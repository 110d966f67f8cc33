"""Many stacks.

`discovery` finds them, and `running` has each one `attempt`ed: here, in a `pool` of processes or on a `cluster`.
`record` keeps the `summary` and the index of the output folder, from its `contents`. `fitting` fits one model on all.
`controls` measures a set of single-dye stacks, which `preparing` does ahead of a run.
"""
