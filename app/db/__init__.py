"""Tables, connections and the queries that must be right under concurrency."""
