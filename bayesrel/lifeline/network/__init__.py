"""The network of pipes and nodes: reading it from an INP file, tables or a map, and finding what stays connected."""
