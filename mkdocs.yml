site_name: catebounds
site_description: Bounds on conditional average treatment effects under hidden confounding

theme:
  font: false
  features: [content.code.copy, navigation.sections]

nav:
  - index.md
  - Starting:
      - install.md
      - tutorial.md
      - guide.md
  - Questions and studies:
      - gamma.md
      - trial.md
      - benefit.md
      - rules.md
      - campaign.md
      - overlap.md
      - clusters.md
      - survival.md
      - report.md
      - kernel.md
  - Looking up:
      - choosing.md
      - data.md
      - scaling.md
      - troubleshooting.md
      - glossary.md
      - api.md
  - Methods:
      - sharp.md
      - gamma-method.md
      - learner.md
      - shapes.md
      - smoother.md
      - benefit-method.md
      - rules-method.md
      - survival-method.md
      - method.md
      - paper.md
  - Evidence:
      - validation.md
      - benchmarks.md
      - comparison.md
  - Developing it:
      - architecture.md
      - core.md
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
