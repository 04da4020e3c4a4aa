site_name: pyomo_dc
site_description: Value-at-Risk limits, Kantorovich balls and D.C. solvers for Pyomo
use_directory_urls: false
strict: true
hooks: [scripts/site_pages.py]
watch: [README.md, examples, pyomo_dc]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }

extra_css: [site.css]

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false } # a docstring explains only what is not plain
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            members_order: source
            filters: ["!^_"]

not_in_nav: /examples/**
nav:
  - Home: index.md
  - tutorial.md
  - Modelling:
      - conventions.md
      - blocks.md
      - asset-liability.md
      - ambiguity.md
      - dc-programs.md
  - Solving:
      - solvers.md
      - results.md
      - reformulate.md
      - certification.md
      - frontiers.md
  - Portfolios:
      - files.md
      - command.md
      - skfolio.md
  - Methods:
      - tree.md
      - spatial.md
      - recourse.md
      - milp.md
      - conical.md
      - thesis.md
  - Reference:
      - installing.md
      - api.md
      - Examples: examples.md
      - benchmarks.md
      - architecture.md
