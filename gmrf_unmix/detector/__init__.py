"""Raw pixels become signal here: the sample, the offset, fill, clipping, hot pixels and the noise model."""
