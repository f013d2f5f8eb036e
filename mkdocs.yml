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
  - Tasks: [mend.md, inner-loop.md, ci.md, outside.md, kernel.md, workers.md, django.md, own-servers.md, blockers.md, migrating.md, upgrading.md]
  - Reference:
      - The rules: [sizes.md, settings.md, limits.md]
      - Resources: [network.md, filesystem.md, process.md, database.md, sleep.md, leaks.md, children.md, programs.md]
      - Sizing a suite: [suggest.md, apply.md]
      - Parallel tests: [private.md, worker-fixtures.md, openfga.md, fastapi.md]
      - Reports: [report.md, html.md]
      - Extending it: [blocker-parts.md, api.md]
  - The plugin itself: [measurements.md, architecture.md, contributing.md]
