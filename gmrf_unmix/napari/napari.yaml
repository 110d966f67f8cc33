name: gmrf-unmix
display_name: GMRF unmixing
contributions:
  commands:
    - id: gmrf-unmix.widget
      title: Unmix
      python_name: gmrf_unmix.napari.widgets.dock:UnmixWidget
    - id: gmrf-unmix.reader
      title: Open a multichannel stack
      python_name: gmrf_unmix.napari.reader:get_reader
    - id: gmrf-unmix.sample
      title: Simulate cells with four dyes
      python_name: gmrf_unmix.napari.sample:sample_layers
  widgets:
    - command: gmrf-unmix.widget
      display_name: Unmix
  readers:
    # Only what napari does not open itself. The widget's Open button takes the other formats.
    - command: gmrf-unmix.reader
      filename_patterns: ["*.czi", "*.lif", "*.nd2", "*.oib", "*.oif"]
  sample_data:
    - command: gmrf-unmix.sample
      key: cells
      display_name: Simulated cells with four dyes
