"""What users call: `simulate` and its result, the Mesa models and the transmission tree."""
