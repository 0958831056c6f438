site_name: COAT
site_description: Readable price rules for airline upsells
use_directory_urls: false # So that the site also opens from a folder.
hooks: [docs/site_hooks.py]
exclude_docs: "*.py"

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # As GitHub's anchors.

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., policy_store, service, trainer]
          options:
            preload_modules: [coat_store, coat_trainer]
            heading_level: 3
            filters: ["!^_", "!^model_config$"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - For analysts:
      - tutorial.md
      - training.md
      - rule-tables.md
      - experiments.md
      - promotion.md
      - monitoring.md
      - products.md
      - glossary.md
  - For engineers:
      - operating.md
      - http.md
      - quote-log.md
      - weekly-job.md
  - Reference:
      - commands.md
      - config.md
      - constraints.md
      - files.md
      - pilots.md
      - python.md
      - api.md
  - Method:
      - method.md
      - optimiser.md
      - benchmarks.md
      - architecture.md
