# `python run.py hooks` installs these. They use the pinned ruff in .venv, so they agree with `python run.py lint`.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: python run.py ruff check --force-exclude
        language: system
        types_or: [python, jupyter]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: python run.py ruff format --force-exclude
        language: system
        types: [python]
        require_serial: true
