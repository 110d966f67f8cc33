"""Many stacks.

`discovery` finds them, and `running` has each one `attempt`ed: here, in a `pool` of processes or on a `cluster`.
`summary` is the table of their results. `fitting` fits one model on them all.
"""
