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
  - One command: analyse.md
  - Tutorials: [design-gust.md, rain.md, heatwave.md, losses.md, own-model.md]
  - Data: [real-records.md, data.md, places.md, screening.md, knmi.md]
  - Models: [choosing.md, model.md, inference.md, trends.md, variants.md, storms.md, covariates.md, extending.md, blocks.md]
  - Results: [predictions.md, maps.md, backtest.md, checking.md, plots.md, report.md, catalogues.md, saving.md]
  - Notebooks:
      - notebooks/quick-start.md
      - notebooks/checking-and-comparing.md
      - notebooks/variants.md
      - notebooks/latent-model.md
      - notebooks/your-own-model.md
      - notebooks/dutch-gusts.md
  - Methods: methods.md
  - Evidence: evidence.md
  - Reference: [glossary.md, command-line.md, api.md, paper.md, bibliography.md, performance.md, limits.md, development.md]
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
