site_name: hsijax
site_dir: build/manual
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another host
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tasks:
      - tutorial.md
      - recipes.md
      - sweeps.md
      - pretraining.md
      - mixed-pixels.md
      - extending.md
  - Methods:
      - methods/auto.md
      - methods/earthmapper.md
      - methods/susa.md
      - methods/ceu-net.md
      - methods/hsinet-crf.md
      - methods/multi-label.md
  - Figures:
      - accuracy.md
      - speed.md
  - Reference:
      - formats.md
      - stages.md
      - commands.md
      - python.md
      - design.md
