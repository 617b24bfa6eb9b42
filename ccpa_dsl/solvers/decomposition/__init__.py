"""Groups that fall into subgroups once a few constraints are relaxed with multipliers."""
