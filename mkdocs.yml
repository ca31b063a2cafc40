site_name: hsijax
site_dir: build/manual
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another host
extra_css: [tables.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  *.py
  *.dot
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [griffe_sphinx]
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            members_order: [__all__, source]
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            show_root_heading: true
            show_labels: false
            show_source: false
nav:
  - index.md
  - Tasks:
      - labelling.md
      - tutorial.md
      - libraries.md
      - trust.md
      - many-scenes.md
      - plain-jax.md
      - recipes.md
      - sweeps.md
      - chips.md
      - pretraining.md
      - own-network.md
      - accelerators.md
      - gpu-checks.md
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
      - products.md
      - labels.md
      - classes.md
      - results.md
      - mapping.md
      - stages.md
      - commands.md
      - glossary.md
      - design.md
      - stored-formats.md
      - compiler-notes.md
  - Python:
      - python.md
      - reference/nn.md
      - reference/losses.md
      - reference/training.md
      - reference/ops.md
      - reference/pipeline.md
      - reference/contract.md
      - reference/settings.md
