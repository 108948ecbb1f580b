title: Bifurcations in planar epidemic models
author: the epicore developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [_build, build, .venv, .*_cache, tests, benchmarks, epicore, .github, "**.ipynb_checkpoints", book/*.ipynb]
bibtex_bibfiles: [book/references.bib]

repository:
  url: "" # set this to get the repository and Binder buttons
  branch: main

execute:
  execute_notebooks: force # by book/_tools/ahead.py, which knows when epicore has changed; MyST-NB's cache does not
  stderr_output: error

parse:
  myst_enable_extensions: [dollarmath, amsmath, colon_fence]

sphinx:
  extra_extensions: [sphinx-mathjax-offline, sphinx.ext.autodoc]
  local_extensions:
    ahead: book/_tools # first, since it starts to compile at once
    offline: book/_tools
    launch: book/_tools
    scoreboard: book/_tools
    places: book/_tools
    headings: book/_tools
    search: book/_tools
    enlarge: book/_tools
    downloads: book/_tools
  recursive_update: true
  config:
    nb_ipywidgets_js: {}
    nb_mime_priority_overrides: [[html, application/vnd.jupyter.widget-view+json, null]]
    nb_merge_streams: true
    autodoc_typehints: none
    autodoc_member_order: bysource
    myst_heading_anchors: 3
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [links.js, figures.js, scrolling.js, words.js, filter.js]
    templates_path: [book/_templates]
    html_context: {default_mode: auto}
    html_theme_options:
      navbar_persistent: []
