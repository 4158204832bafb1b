repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and the plugin manifest
        entry: scripts/lint
        language: system
        files: \.(pyi?|toml|yaml)$
        pass_filenames: false
