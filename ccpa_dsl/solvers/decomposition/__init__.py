"""Groups that fall into subgroups once a few constraints are priced by multipliers."""
