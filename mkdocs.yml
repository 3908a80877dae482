site_name: hsmm_stan
site_description: Bayesian hidden Markov and semi-Markov models for wearable and telemetry data
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages also open from the disk
exclude_docs: tools/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The site fetches nothing.
  palette: { primary: blue grey, accent: blue }
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
extra_css: [site.css]

hooks: [docs/tools/hooks.py]
watch: [README.md, CONTRIBUTING.md, hsmm_stan, notebooks]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - md_in_html
  - tables
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences

# docs/tools/hooks.py makes index.md, contributing.md and the pages under api/ and notebooks/.
nav:
  - Home: index.md
  - First analysis: tutorial/first-analysis.md
  - Guides:
      - guides/sleep-from-a-watch.md
      - guides/physical-activity.md
      - guides/comparing-groups.md
      - guides/comparing-sleep.md
      - guides/animal-tracks.md
      - guides/uneven-times.md
      - guides/labelled-behaviour.md
      - guides/breathing.md
      - guides/your-own-stan.md
      - Notebooks:
          - Comparing durations: notebooks/dwell-comparison.md
          - Comparing groups: notebooks/comparing-groups.md
          - Animal tracks: notebooks/animal-tracks.md
          - Classification: notebooks/classification.md
          - Covariates and durations: notebooks/covariate-dwell.md
          - Splines: notebooks/splines.md
          - Breathing: notebooks/breathing.md
  - Ideas:
      - ideas/durations.md
      - ideas/bayes-factors.md
      - ideas/glossary.md
  - Reference:
      - installation.md
      - reference/troubleshooting.md
      - Models and fits:
          - reference/models.md
          - reference/priors.md
          - reference/covariates.md
          - reference/fits.md
          - arviz.md
          - reference/spline-hmm.md
          - reference/harmonic-hmm.md
          - reference/stan-library.md
          - reference/from-r.md
      - Measures:
          - reference/sleep.md
          - reference/physical-activity.md
          - reference/apneas.md
      - Many subjects:
          - reference/studies.md
          - reference/study-tables.md
          - reference/cohorts.md
      - Files and commands:
          - reference/formats.md
          - reference/file-formats.md
          - reference/raw-and-consumer-data.md
          - reference/tracks.md
          - reference/command-line.md
      - Methods:
          - methods.md
          - reference/spline-methods.md
          - reference/harmonic-methods.md
          - reference/study-methods.md
      - Measured figures:
          - benchmarks.md
          - accuracy.md
      - Developing:
          - contributing.md
          - reference/architecture.md
  - API:
      - api.md
      - api/models.md
      - api/fits.md
      - api/emissions.md
      - api/dwell.md
      - api/switching.md
      - api/priors.md
      - api/plots.md
      - api/wearables.md
      - api/movement.md
      - api/io.md
      - api/examples.md
      - api/errors.md
