"""The mechanics of a shaft: its ground, its staged wall, the base of its pit and the resistances of its members."""
