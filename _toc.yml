format: jb-book
root: book/index
parts:
  - caption: Start here
    chapters:
      - file: notebooks/primer
      - file: notebooks/models
      - file: book/scoreboard
  - caption: The papers
    chapters:
      - file: notebooks/zhang2023
        title: Zhang and Li (2023)
      - file: notebooks/hu2011
        title: Hu, Bi, Ma and Ruan (2011)
      - file: notebooks/perez2019
        title: Pérez et al. (2019)
      - file: notebooks/yuan2019
        title: Yuan, Teng and Li (2019)
      - file: notebooks/pan2022
        title: Pan, Huang and Wang (2022)
      - file: notebooks/proofs
      - file: book/sources
  - caption: Manual
    chapters:
      - file: book/running
      - file: book/using
      - file: book/published
      - file: book/orbits
      - file: book/diagrams
      - file: book/unfolding
      - file: book/atlas
      - file: book/explore
      - file: book/files
      - file: book/sixth
      - file: book/adding
      - file: book/methods
      - file: book/architecture
      - file: book/reference
