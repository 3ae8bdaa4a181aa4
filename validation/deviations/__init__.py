"""Could one agent gain by leaving the policy? One test, and a focal agent for each population."""
