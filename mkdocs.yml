site_name: renewcap
site_description: When and how much renewable capacity to build when weather and demand move in jumps
site_dir: build/site
use_directory_urls: false  # so that the site opens from disk, and <img> paths are those of the Markdown
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false  # web fonts would need the network
  features: [content.code.copy, navigation.sections, navigation.footer]

extra_css: [site.css]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

hooks: [docs/hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false
            docstring_style: google
            docstring_section_style: list
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# This gives the pages' order. A page that is not listed comes last in its folder's part (docs/hooks.py).
nav:
  - Home: index.md
  - Tutorial:
      - tutorial/first-plan.md
      - tutorial/germany.md
  - How-to:
      - how-to/install.md
      - how-to/shocks-and-risk.md
      - how-to/calibrate.md
      - how-to/backtest.md
      - how-to/compare.md
      - how-to/runs.md
      - how-to/sweeps.md
      - how-to/hardware.md
      - how-to/own-rule.md
      - how-to/change-the-model.md
      - how-to/solve-bsde.md
      - how-to/extend.md
      - how-to/reproduce.md
  - Explanation:
      - explanation/alternatives.md
      - explanation/systems.md
      - explanation/model.md
      - explanation/solvers.md
      - explanation/bsde.md
      - explanation/lower-bound.md
      - explanation/calibration.md
      - explanation/paper.md
      - explanation/architecture.md
  - Reference:
      - reference/commands.md
      - reference/api.md
      - reference/system-file.md
      - reference/model-file.md
      - reference/data-files.md
      - reference/configuration.md
      - reference/settings.md
      - reference/run-folder.md
      - reference/results.md
      - reference/problems.md
      - reference/benchmarks.md
      - reference/glossary.md
      - reference/citing.md
