"""Presolve, stable spellings, epigraphs and changes of variables: graphs to graphs."""
