site_name: sstpref
site_description: Maps of ocean temperature from tagged animals, with honest uncertainty
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# It makes the home page, the command and API references, and the menu.
hooks: [tools/site_pages.py]
watch: [README.md, sstpref]

theme:
  name: material
  font: false # They would come from another host.
  icon:
    logo: material/waves
  palette:
    primary: blue grey
    accent: blue
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The same anchors as a repository's browser gives.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            extensions: ["tools/site_pages.py:QuotedChoices"]
            force_inspection: true # Some docstrings are completed on import.
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
