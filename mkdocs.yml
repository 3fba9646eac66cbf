site_name: bayeslaplace
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
hooks: [scripts/notebook_pages.py]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
nav:
  - Start here: index.md
  - Command line: command-line.md
  - Tutorials: [design-gust.md, rain.md, trends.md, losses.md, own-model.md]
  - Data: [data.md, screening.md, real-records.md]
  - Models: [model.md, storms.md, inference.md, checking.md, extending.md]
  - Results: [predictions.md, maps.md, catalogues.md]
  - Notebooks:
      - notebooks/quick-start.md
      - notebooks/checking-and-comparing.md
      - notebooks/variants.md
      - notebooks/latent-model.md
      - notebooks/your-own-model.md
      - notebooks/dutch-gusts.md
  - Methods: methods.md
  - Evidence: evidence.md
  - Reference: [glossary.md, api.md, limits.md, development.md]
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            heading_level: 3
            merge_init_into_class: true
            members_order: source
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
