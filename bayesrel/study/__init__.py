"""From a TOML file to its settings, its analysis and its output folder."""
