"""From a spec and stored shards to the arrays that the mathematics takes."""
