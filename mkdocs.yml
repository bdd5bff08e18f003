site_name: sdncc
site_description: A reinforcement-learning benchmark for software-defined networking, caching and computing
theme: readthedocs
nav:
  - Tutorial: index.md
  - The problem: [model.md, edge.md, environments.md, online.md, routes.md, multiagent.md, paper.md]
  - Using it: [planner.md, training.md, evaluation.md, metrics.md, solvers.md, bench.md, studies.md, pictures.md, ecosystem.md]
  - Your own: [learner.md, importing.md, scenario-files.md, extending.md]
  - Figures: [results.md, benchmarks.md]
  - Reference: [api.md, formats.md, architecture.md, contributing.md]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
extra_javascript:
  - https://cdnjs.cloudflare.com/ajax/libs/mathjax/3.2.2/es5/tex-mml-chtml.min.js
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, agents]
          options:
            show_root_heading: true
            show_source: false
            show_if_no_docstring: true
            separate_signature: true
            show_signature_annotations: true
            filters: ["!^_"]
            docstring_options: { warn_missing_types: false }
