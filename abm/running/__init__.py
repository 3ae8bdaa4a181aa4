"""Run replicas: the driver, and batches in threads, in processes or on a cluster."""
