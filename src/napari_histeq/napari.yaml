name: napari-histeq
display_name: napari-histeq
visibility: public
categories: ["Image Processing", "Visualization"]
contributions:
  commands:
    - id: napari-histeq.equalize
      title: Equalize (HE / AHE / CLAHE)
      python_name: napari_histeq._widgets.panel.equalize:EqualizePanel
    - id: napari-histeq.tone
      title: Adjust tone
      python_name: napari_histeq._widgets.panel.tone:TonePanel
    - id: napari-histeq.compare
      title: Compare settings
      python_name: napari_histeq._widgets.compare.panel:ComparePanel
    - id: napari-histeq.histogram
      title: Histogram
      python_name: napari_histeq._widgets.histogram.dock:HistogramDock
    - id: napari-histeq.sample.cell
      title: Open the sample of a cell
      python_name: napari_histeq._samples:cell
    - id: napari-histeq.sample.tissue
      title: Open the sample of stained tissue
      python_name: napari_histeq._samples:tissue
    - id: napari-histeq.sample.nuclei
      title: Open the generated sample of nuclei
      python_name: napari_histeq._samples:nuclei
  widgets:
    - command: napari-histeq.equalize
      display_name: Equalize (HE / AHE / CLAHE)
    - command: napari-histeq.tone
      display_name: Adjust tone
    - command: napari-histeq.compare
      display_name: Compare settings
    - command: napari-histeq.histogram
      display_name: Histogram
  menus:
    napari/layers/filter:
      - command: napari-histeq.equalize
      - command: napari-histeq.tone
    napari/layers/visualize:
      - command: napari-histeq.histogram
      - command: napari-histeq.compare
  sample_data:
    - key: cell
      display_name: Cell (grey)
      command: napari-histeq.sample.cell
    - key: tissue
      display_name: Stained tissue (RGB)
      command: napari-histeq.sample.tissue
    - key: nuclei
      display_name: Unevenly lit nuclei (12-bit, 3-D time-lapse)
      command: napari-histeq.sample.nuclei
