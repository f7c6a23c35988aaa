"""How the models of a fleet are fitted, selected and updated, and how the effects of repairs are estimated."""
