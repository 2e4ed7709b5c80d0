site_name: pyidid
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - Tutorials:
      - first.md
      - guide.md
      - course.md
  - Tasks:
      - data.md
      - claims.md
      - results.md
      - leaving.md
      - arms.md
      - endpoints.md
      - reports.md
      - r.md
      - troubleshooting.md
  - Explanation:
      - concepts.md
      - choosing.md
  - Reference:
      - glossary.md
      - data-reference.md
      - fit-reference.md
      - claims-reference.md
      - r-reference.md
      - command-line.md
      - saving.md
      - api.md
      - methods.md
      - algorithms.md
      - simulation.md
      - validation.md
      - performance.md
      - upgrading.md
  - Contributing:
      - architecture.md
exclude_docs: |
  *.py
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            heading_level: 3
            filters: ["!^_", "!^(solver|require|words|on_gaps|model|source|accrued|at_death|column|tallies|name|timed)$"]
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
