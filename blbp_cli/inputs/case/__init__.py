"""Case files, in YAML."""
