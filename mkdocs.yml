site_name: mecp
site_description: Optimal control, from equations to a tested controller on an ARM board
strict: true
use_directory_urls: false  # so that site/index.html opens with no server
exclude_docs: /tools/
watch: [CHANGELOG.md, mecp, models, examples]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site fetches nothing from elsewhere
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.tabs, toc.follow]
extra_css: [styles/manual.css]
hooks: [docs/tools/hooks.py]

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., ground, onboard, board, hil]
          options:
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            members_order: source
            preload_modules: [mecp_onboard, mecp_ground, mecp_board, mecp_hil]
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start:
      - index.md
      - tutorial.md
      - Changes: CHANGELOG.md
  - How to:
      - how-to/vehicles.md
      - how-to/missions.md
      - how-to/limits.md
      - how-to/noise.md
      - how-to/failed-builds.md
      - how-to/plants.md
      - how-to/settings.md
      - how-to/python.md
      - how-to/hil.md
      - how-to/board.md
  - Gallery:
      - gallery/index.md
      - gallery/effort.md
      - gallery/constrained.md
      - gallery/noisy.md
  - Method:
      - method.md
      - inside/datasets.md
      - inside/network.md
      - inside/flight.md
      - inside/planning.md
      - inside/filter.md
      - inside/solving.md
      - inside/solving-constrained.md
      - inside/paper.md
      - architecture.md
  - Reference:
      - reference/problems.md
      - reference/commands.md
      - reference/python.md
      - reference/results.md
      - reference/verdict.md
      - reference/records.md
      - reference/faults.md
      - reference/packaging.md
      - reference/deploying.md
      - reference/qualifying.md
      - reference/emulators.md
      - reference/long-commands.md
      - reference/workstations.md
      - reference/protocol.md
      - reference/formats.md
  - Figures: figures.md
  - Glossary: glossary.md
