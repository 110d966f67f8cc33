"""Whole jobs: one file end to end, folders of them, and the cluster."""
