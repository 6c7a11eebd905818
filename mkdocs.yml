# `mkdocs build` writes the manual to build/site, which opens offline. A broken link fails it.
site_name: mfbo
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [scripts/manual/site_files.py]
theme: {name: readthedocs, highlightjs: false}
plugins: []
markdown_extensions: [{toc: {permalink: true}}]
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
nav:
  - README.md
  - Tutorials:
      - docs/tutorial-simulator.md
      - docs/tutorial-calibration.md
      - docs/tutorial-absorber.md
  - How-to guides:
      - docs/multi-fidelity.md
      - docs/simulators.md
      - docs/design-space.md
      - docs/curves.md
      - docs/calibration.md
      - docs/repeats.md
      - docs/prediction.md
      - docs/scatter.md
      - docs/running.md
      - docs/steering.md
      - docs/clusters.md
      - docs/windows.md
      - docs/further.md
      - docs/absorbers.md
      - docs/api.md
      - docs/other-tools.md
  - Examples:
      - examples/ngspice_amplifier/README.md
      - examples/nec2c_yagi/README.md
      - examples/openfoam_diffuser/README.md
      - examples/calculix_bracket/README.md
      - examples/calculix_bending/README.md
      - examples/impact_pad/README.md
      - examples/lattice_plateau/README.md
      - examples/python_function/README.md
      - examples/plugins/README.md
  - Reference:
      - docs/reference/commands.md
      - docs/config.md
      - docs/reference/keys.md
      - docs/reference/outputs.md
      - docs/reference/python.md
      - docs/tables.md
      - docs/files.md
      - docs/report.md
  - Explanation:
      - docs/sensitivity.md
      - docs/surrogates.md
      - docs/method.md
      - docs/benchmarks.md
      - docs/solver.md
      - docs/measured-shells.md
      - docs/paper.md
      - docs/absorber-study.md
      - docs/architecture.md
