site_name: bciserve
strict: true
# So that the built pages open from the disk, with no server.
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/hooks.py]
extra_css: [site.css]
theme:
  name: material
  font: false
  palette: { primary: indigo }
  features: [content.code.copy, navigation.sections, navigation.footer]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [server, export, clients/python, proto]
          options:
            filters: ["!^_", "!^model_"]
            docstring_options: { warn_missing_types: false }
            inherited_members: true
            show_bases: false
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            heading_level: 3
nav:
  - index.md
  - Tutorials: [tutorials/game.md, tutorials/lab.md, tutorials/operator.md]
  - Steer: [play.md, flicker.md, choosing.md, games.md, client.md, wheelchair.md]
  - Train:
      [recordings.md, training.md, evaluation.md, models.md, converting.md, calibration.md]
  - Serve:
      [serving.md, lsl.md, decisions.md, quality.md, swapping.md, access.md, monitoring.md, deployment.md]
  - Figures: [accuracy.md, latency.md]
  - Look up:
      - troubleshooting.md
      - glossary.md
      - reference/commands.md
      - reference/python.md
      - reference/messages.md
      - protocol.md
      - decoder-file.md
      - changelog.md
      - development.md
