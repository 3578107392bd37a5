site_name: catebounds
site_description: Bounds on conditional average treatment effects under hidden confounding

theme:
  font: false
  features: [content.code.copy, navigation.sections]

nav:
  - index.md
  - Using it:
      - install.md
      - tutorial.md
      - guide.md
      - choosing.md
      - data.md
      - scaling.md
      - troubleshooting.md
      - glossary.md
      - api.md
  - Background:
      - method.md
      - sharp.md
      - paper.md
      - validation.md
      - benchmarks.md
      - comparison.md
  - Developing it:
      - architecture.md
      - contributing.md

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
