site_name: benchtools
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__
theme:
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_section_style: list
            show_source: false
            show_root_toc_entry: false
            separate_signature: true
            show_labels: false
            force_inspection: true
            filters: ['!^_']
markdown_extensions: [tables, pymdownx.superfences, { toc: { permalink: true } }]
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
nav:
  - index.md
  - safety.md
  - troubleshooting.md
  - Walk-throughs:
      - guides/first-oip3.md
      - guides/data-sheet.md
      - guides/corners.md
      - guides/your-signal.md
      - guides/transponder.md
      - guides/pim-station.md
      - guides/jumper.md
      - guides/spreadsheets.md
      - guides/python.md
  - Measuring: [page.md, procedures.md, keys.md, amplifiers.md, memory.md, pim.md, conditions.md, sequences.md, lots.md, instruments.md, drivers.md, simulator.md]
  - Analysis: [uncertainty.md, signals.md, predictions.md, carrier-plans.md, database.md, formats.md, results.md, warnings.md]
  - Python: [api.md, extending.md, reference.md]
  - Background: [glossary.md, methods.md, performance.md, contributing.md]
