name: napari-fractional-tv
display_name: Fractional TV
categories: [Image Processing]
contributions:
  commands:
    - id: napari-fractional-tv.denoise
      title: Denoise (Fractional TV)
      python_name: napari_fractional_tv.plugin.widgets.denoise:DenoiseWidget
    - id: napari-fractional-tv.add_noise
      title: Add noise (Fractional TV)
      python_name: napari_fractional_tv.plugin.widgets.add_noise:AddNoiseWidget
    - id: napari-fractional-tv.boundary
      title: Boundary regularization (Fractional TV)
      python_name: napari_fractional_tv.plugin.widgets.boundary:BoundaryWidget
    - id: napari-fractional-tv.compare
      title: Compare (Fractional TV)
      python_name: napari_fractional_tv.plugin.widgets.compare:CompareWidget
    - id: napari-fractional-tv.batch
      title: Batch (Fractional TV)
      python_name: napari_fractional_tv.plugin.widgets.batch:BatchWidget
    - id: napari-fractional-tv.sample_paraboloid
      title: Paraboloid
      python_name: napari_fractional_tv.plugin.samples:paraboloid
    - id: napari-fractional-tv.sample_saddle
      title: Saddle
      python_name: napari_fractional_tv.plugin.samples:saddle
    - id: napari-fractional-tv.sample_stack
      title: Fluorescence stack
      python_name: napari_fractional_tv.plugin.samples:stack
    - id: napari-fractional-tv.sample_movie
      title: Calcium movie
      python_name: napari_fractional_tv.plugin.samples:movie
    - id: napari-fractional-tv.sample_cell
      title: Cell
      python_name: napari_fractional_tv.plugin.samples:cell
    - id: napari-fractional-tv.get_reader
      title: Open with channels and calibration
      python_name: napari_fractional_tv.plugin.reader:get_reader
    - id: napari-fractional-tv.write_images
      title: Save with channels and calibration
      python_name: napari_fractional_tv.plugin.writer:write_images
  readers:
    - command: napari-fractional-tv.get_reader
      accepts_directories: true
      filename_patterns:
        ["*.tif", "*.tiff", "*.btf", "*.tf2", "*.tf8", "*.companion.ome", "*.lsm", "*.stk", "*.zarr",
         "*.czi", "*.nd2", "*.lif", "*.mrc", "*.mrcs", "*.rec", "*.st", "*.ali"]
  writers:
    - command: napari-fractional-tv.write_images
      display_name: with channels and calibration
      layer_types: ["image+"]
      filename_extensions: [".tif", ".tiff", ".ome.tif", ".ome.tiff", ".zarr", ".ome.zarr"]
  widgets:
    - {command: napari-fractional-tv.denoise, display_name: Denoise}
    - {command: napari-fractional-tv.add_noise, display_name: Add noise}
    - {command: napari-fractional-tv.boundary, display_name: Boundary regularization}
    - {command: napari-fractional-tv.compare, display_name: Compare}
    - {command: napari-fractional-tv.batch, display_name: Batch}
  menus:
    napari/layers/filter:
      - command: napari-fractional-tv.denoise
      - command: napari-fractional-tv.add_noise
      - command: napari-fractional-tv.boundary
      - command: napari-fractional-tv.compare
      - command: napari-fractional-tv.batch
  sample_data:
    - {key: paraboloid, display_name: Paraboloid, command: napari-fractional-tv.sample_paraboloid}
    - {key: saddle, display_name: Saddle, command: napari-fractional-tv.sample_saddle}
    - {key: stack, display_name: Fluorescence stack (synthetic), command: napari-fractional-tv.sample_stack}
    - {key: movie, display_name: Calcium movie (synthetic), command: napari-fractional-tv.sample_movie}
    - {key: cell, display_name: Cell, command: napari-fractional-tv.sample_cell}
