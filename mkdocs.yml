site_name: pytest-hermetic
exclude_docs: examples/**
watch: [packages]
validation:
  links:
    anchors: warn
    unrecognized_links: warn
  nav:
    omitted_files: warn
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 2
            members_order: source
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
nav:
  - index.md
  - install.md
  - adoption.md
  - sizes.md
  - ci.md
  - Resources: [network.md, outside.md, kernel.md, filesystem.md, process.md, children.md, programs.md, database.md, sleep.md, limits.md]
  - Parallel tests: [workers.md, own-servers.md, worker-fixtures.md, openfga.md, fastapi.md, leaks.md]
  - Reference: [settings.md, report.md, html.md, apply.md, migrating.md, api.md]
  - Inside: [blockers.md, architecture.md, measurements.md, contributing.md]
