"""How much water a damaged network delivers, by EPANET's extended-period simulation with pressure-driven demand."""
