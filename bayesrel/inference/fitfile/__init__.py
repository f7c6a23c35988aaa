"""The fit file: one netCDF file that ArviZ opens, which holds a fit's draws, cleaned records and settings.

`schema` states what a file holds, `netcdf` reads and writes it, `migration` upgrades the formats of earlier releases,
and `integrity` detects damage.
"""
