"""The napari plugin. Only `widgets` imports Qt; the modules beside it do the work, through the commands' own code."""
