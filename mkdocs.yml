# `make docs` builds this into build/site. The site opens from a folder, and loads nothing from the network.
site_name: compartc
site_description: A compiler for compartment models
site_dir: build/site

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true

# The offline plugin fetches a script from a CDN unless a polyfill's address contains "iframe-worker".
extra:
  polyfills: [iframe-worker.js]

hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 4}

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - index.md
      - installing.md
      - Tutorial: tutorial.md
      - cheatsheet.md
      - gallery.md
      - pomp.md
  - How to:
      - surveillance.md
      - reporting-delay.md
      - rt.md
      - places.md
      - cluster.md
      - explorer.md
      - messages.md
  - Case studies:
      - influenza.md
      - towns.md
  - Write a model:
      - language.md
      - delays.md
      - tables.md
      - explaining.md
      - checks.md
      - methods.md
      - ode.md
  - Use a model:
      - python.md
      - inference.md
      - posterior.md
      - scenarios.md
      - forecasts.md
  - Reference:
      - api.md
      - limits.md
      - performance.md
  - For developers:
      - architecture.md
      - engine.md
      - gradients.md
      - fitting.md
      - sampler.md
      - r0.md
      - manual.md
