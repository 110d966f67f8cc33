"""Making spectra: from controls, regions, published curves or the image itself."""
