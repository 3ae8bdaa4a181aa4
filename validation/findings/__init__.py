"""The further sections of a report: each holds some replicas against something that is known."""
