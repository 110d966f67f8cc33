"""One stack, from its file to its results. `single.unmix_file` does the work, in whichever process calls it."""
