site_name: bayes_epi
site_description: Bayesian inference on compartmental epidemic models
site_dir: site
use_directory_urls: false
hooks: [docs/site/pages.py]
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            inherited_members: true
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: { warnings: false }
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }
# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start here:
      - README.md
      - docs/tutorial.md
      - docs/questions.md
      - docs/coming-from.md
      - CHANGELOG.md
  - Your data:
      - docs/data.md
      - docs/data-files.md
      - docs/data-kinds.md
      - docs/revisions.md
      - docs/contacts.md
  - Your model:
      - docs/models.md
      - docs/surveillance.md
      - docs/model-file.md
      - docs/thresholds.md
      - docs/strata.md
      - docs/recipes.md
      - docs/chance.md
  - Fit and check:
      - docs/fitting.md
      - docs/warnings.md
      - docs/checking.md
      - docs/least-squares.md
      - docs/comparing.md
      - docs/many-regions.md
      - docs/pooling.md
      - docs/methods.md
  - Look ahead:
      - docs/forecasts.md
      - docs/backtests.md
      - docs/scenarios.md
      - docs/hubs.md
  - Real examples:
      - docs/influenza.md
      - docs/england.md
      - docs/flaxman.md
      - notebooks/README.md
      - The five papers:
          - docs/papers/README.md
          - docs/papers/unal-demirci.md
          - docs/papers/sahinbas-catak.md
          - docs/papers/hasanli.md
          - docs/papers/akman-yildiz.md
          - docs/papers/yilmaz.md
  - Reference:
      - commands.md
      - docs/python-api.md
      - functions.md
      - docs/saved-runs.md
      - data/README.md
      - docs/speed.md
      - docs/architecture.md
