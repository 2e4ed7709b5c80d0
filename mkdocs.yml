site_name: pyidid
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - course.md
  - Using it:
      - guide.md
      - data.md
      - results.md
      - endpoints.md
      - reports.md
      - claims.md
      - command-line.md
      - saving.md
      - simulation.md
      - troubleshooting.md
      - upgrading.md
  - r.md
  - Trusting it:
      - methods.md
      - validation.md
      - performance.md
  - api.md
  - architecture.md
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
