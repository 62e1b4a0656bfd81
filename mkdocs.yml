site_name: limited-repair
site_description: A condition-based maintenance POMDP for reinforcement learning, with a certified optimum.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

nav:
  - Start here: index.md
  - Tutorials:
      - tutorial.md
      - your-asset.md
  - Guides:
      - environment.md
      - agents.md
      - solver.md
      - model-files.md
      - general-models.md
      - noisy.md
      - fleets.md
      - systems.md
      - fleet-agents.md
      - families.md
      - fitting.md
      - contributing.md
  - Reference:
      - commands.md
      - API:
          - Overview: api.md
          - api/solving.md
          - api/environments.md
          - api/models.md
          - api/agents.md
          - api/fleets.md
          - api/families.md
          - api/planning.md
          - api/fitting.md
          - api/paper.md
          - api/figures.md
      - leaderboard.md
      - speed.md
      - paper.md
      - glossary.md

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            line_length: 80
