"""What is wrong with this stack and these spectra."""
