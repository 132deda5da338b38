"""Run many replicates: cut them into tasks, hand those to workers, and pass the results to a store."""
